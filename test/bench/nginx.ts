import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { freePort } from '../support/http.ts';
import { launchServer, scratchFolder } from './processes.ts';

export const BODY = JSON.stringify({ id: 1, text: 'x'.repeat(1006) });
/** One origin stands for three instances. */
export const LOOPBACKS = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];
const SECRET = 'a-link-secret-for-the-benchmark';
const EXPIRES = 4_000_000_000;

async function startNginx(http, locations, core) {
  const dir = scratchFolder();
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((n) => `${n}_temp_path ${n};`);
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr error;
    events { worker_connections 4096; }
    http {
      access_log off; keepalive_requests 1000000000; keepalive_timeout 600s;
      ${temporary.join(' ')}
      ${http}
      server { ${LOOPBACKS.map((address) => `listen ${address}:${port};`).join(' ')} location / { return 404; } ${locations} }
    }`,
  );
  return launchServer(['nginx', '-p', `${dir}/`, '-c', 'nginx.conf'], port, { core });
}

/** The upstream of every contender. `hits()` counts the requests that it has had, other than for the count. */
export async function startOrigin(data = {}) {
  const root = scratchFolder();
  for (const [path, value] of Object.entries(data)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), JSON.stringify(value));
  }
  const origin = await startNginx(
    'open_file_cache max=100;',
    `location /items { default_type application/json; return 200 '${BODY}'; }
    location /data/ { default_type application/json; alias ${root}/; }
    location = /status { stub_status; }`,
  );
  let asked = 0;
  const hits = async () => /\d+ \d+ (\d+)/.exec((await origin.request('/status')).text)[1] - ++asked;
  return { ...origin, hits };
}

/** nginx checking a signature, counting a limit and answering from its cache. */
export function startGuardedNginx(origin, core) {
  return startNginx(
    `upstream origin { server 127.0.0.1:${origin.port}; keepalive 64; }
    proxy_cache_path cache keys_zone=replies:10m;
    limit_req_zone $binary_remote_addr zone=callers:10m rate=1000000r/s;
    open_file_cache max=1000 inactive=1h;`,
    `location /items {
      secure_link $arg_token,$arg_expires;
      secure_link_md5 "$secure_link_expires$uri ${SECRET}";
      if ($secure_link != "1") { return 403; }
      limit_req zone=callers burst=1000000 nodelay;
      proxy_cache replies; proxy_cache_valid 200 1d;
      add_header Cache-Status $upstream_cache_status;
      proxy_http_version 1.1; proxy_set_header Connection "";
      proxy_pass http://origin;
    }`,
    core,
  );
}

export function secureLink(path) {
  const token = createHash('md5').update(`${EXPIRES}${path} ${SECRET}`).digest('base64url');
  return `${path}?token=${token}&expires=${EXPIRES}`;
}
