import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A self-signed certificate and its key, as PEM text. It is its own authority. */
export function selfSigned(...names) {
  const dir = mkdtempSync(join(tmpdir(), 'postern-tls-'));
  const alternatives = names.map((name) => (/^[\d.]+$/.test(name) ? `IP:${name}` : `DNS:${name}`));
  const command =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -keyout key -out cert';
  execFileSync(
    'openssl',
    [...command.split(' '), '-subj', `/CN=${names[0]}`, '-addext', `subjectAltName=${alternatives}`],
    { cwd: dir, stdio: 'pipe' },
  );
  const [cert, key] = ['cert', 'key'].map((name) => readFileSync(join(dir, name), 'utf8'));
  rmSync(dir, { recursive: true });
  return { cert, key };
}
