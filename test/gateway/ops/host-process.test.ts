import { execFile } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { forThisTest } from '../../support/fixture.ts';
import { ROOT } from '../../support/gateway.ts';
import { sendJson, startUpstream } from '../../support/http.ts';

const ROUTES = `version: 1
upstreams: { api: { url: "\${ORIGIN}" } }
routes:
  plain: { path: /plain, proxy: { upstream: api } }
  shaped: { path: /shaped, cache: 1m, compose: { a: { upstream: api } }, shape: steps.a }`;

/** Slots that a package keeps under its own name, so that its copies find each other. Nothing else reads them. */
const PRIVATE_SLOT = /^globalThis\.(Symbol\(postern\.|__zod_)/;

test('importing every entry, and using a gateway, changes nothing for the rest of the process', async () => {
  const origin = await forThisTest(startUpstream((_, res) => sendJson(res, 1)));
  const dir = mkdtempSync(join(tmpdir(), 'postern-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const config = join(dir, 'routes.yaml');
  writeFileSync(config, ROUTES);

  const program = ['--import', 'tsx', 'test/fixtures/host-program.mjs', config, origin.url];
  const { stderr } = await promisify(execFile)(process.execPath, program, { cwd: ROOT });
  const { statuses, changes } = JSON.parse(stderr.trim().split('\n').at(-1));
  expect(statuses).toEqual([200, 200, 200]);
  expect(changes.filter((change) => !PRIVATE_SLOT.test(change))).toEqual([]);
}, 90_000);

test("no module loads undici's index, not even one that is loaded late", () => {
  const files = readdirSync(join(ROOT, 'gateway'), { recursive: true }).filter((name) =>
    /(?<!\.d)\.ts$/.test(name),
  );
  // `import { type A }` counts, since it is compiled to an import with no names.
  const loadsIndex = /^(?:import|export) (?!type )[^;]*'undici';|\('undici'\)/m;
  expect(files).toContain('upstream/undici.ts');
  expect(files.filter((name) => loadsIndex.test(readFileSync(join(ROOT, 'gateway', name), 'utf8')))).toEqual(
    [],
  );
});
