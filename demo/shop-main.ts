import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { newSecret } from '../gateway/cli/secrets.ts';
import { buildIfStale, CLI, ROOT } from '../scripts/builds.ts';
import { startShopServices } from './shop-services/index.ts';

// A copy of the shop gets the package as an app would. Next and React come from the checkout above it.
const dir = join(ROOT, '.cache/shop');
buildIfStale(['package']);
rmSync(dir, { recursive: true, force: true });
cpSync(join(ROOT, 'demo/shop'), dir, { recursive: true });
writeFileSync(join(dir, 'package.json'), '{ "private": true }');
for (const name of ['dist', 'package.json'])
  cpSync(join(ROOT, name), join(dir, 'node_modules/postern', name), { recursive: true });

const PORT = process.env.PORT || '3000';
const services = await startShopServices(`http://127.0.0.1:${PORT}`);
const env = {
  ...process.env,
  ...services.env,
  PORT,
  GATEWAY_SIGNING_KEY: newSecret(),
  NEXT_TELEMETRY_DISABLED: '1',
};
const next = join(ROOT, 'node_modules/next/dist/bin/next');

for (const command of [
  [CLI, 'types', '--out', 'config/routes.d.ts'],
  [next, 'build'],
  [next, 'start', '--hostname', '127.0.0.1'],
]) {
  const child = spawn(process.execPath, command, { cwd: dir, env, stdio: 'inherit' });
  for (const signal of ['SIGTERM', 'SIGINT'] as const) process.once(signal, () => child.kill(signal));
  const [code] = await once(child, 'exit');
  process.exitCode = code ?? 1;
  if (code !== 0) break;
}
await services.close();
