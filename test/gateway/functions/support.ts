import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createGateway, serve } from '../../../gateway/index.ts';
import { forThisTest } from '../../support/fixture.ts';
import { token as anyToken, SIGNING_KEY, startGateway } from '../../support/gateway.ts';
import { request, sendJson, startUpstream } from '../../support/http.ts';

export const echo = (req, res, { body }) =>
  sendJson(res, { method: req.method, url: req.url, headers: req.headers, body: String(body) });

const TOP = `
version: 1
auth: { users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } } }
upstreams:
  api: { url: "\${ORIGIN}/v1", headers: { x-api-key: "\${API_KEY}" }, retries: 0 }
  own: { url: "\${ORIGIN}", transparent: true }
  asUser: { url: "\${ORIGIN}", credentials: user }
`;

export const API_KEY = 'the-upstreams-own-key-0123456789';

export const token = (subject) => anyToken(subject, {}, { expiresIn: '1h' });

/** A served gateway that is handed `functions`, before one upstream. `calls` lists what reached the upstream. */
export async function withFunctions(
  routes,
  functions,
  { answer = echo, top = '', upstreams = '', env = {}, ...options } = {},
) {
  const calls = [];
  const origin = await forThisTest(
    startUpstream((req, res, rest) => {
      calls.push(`${req.method} ${req.url}`);
      return answer(req, res, rest);
    }),
  );
  const dir = mkdtempSync(join(tmpdir(), 'postern-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const config = join(dir, 'routes.yaml');
  writeFileSync(config, `${TOP}${upstreams}\n${top}\nroutes:${routes}`);
  const logs = [];
  const gateway = await createGateway({
    config,
    functions,
    watch: false,
    env: { ORIGIN: origin.url, API_KEY, GATEWAY_SIGNING_KEY: SIGNING_KEY, ...env },
    logStream: { write: (line) => logs.push(JSON.parse(line)) },
    ...options,
  });
  const server = await serve(gateway, { host: '127.0.0.1', port: 0 });
  onTestFinished(() => server.close({ grace: 0 }));
  return {
    gateway,
    url: server.url,
    origin,
    calls,
    logs,
    get: (path, headers) => request(server.url, `/api${path}`, { headers }),
    post: (path, json, headers) => request(server.url, `/api${path}`, { method: 'POST', json, headers }),
  };
}

/** A gateway that loads `functions.ts` from among `files`. */
export async function withFiles(routes, files, options = {}) {
  const yaml = `version: 1\nfunctions: ./functions.ts\nroutes:${routes}`;
  const served = await forThisTest(startGateway(yaml, { files, ...options }));
  return {
    ...served,
    get: (path) => served.request(`/api${path}`),
    save: (name, content) => writeFileSync(join(served.dir, name), content),
  };
}
