import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './gateway.ts';

export const RELEASED = '7c46de9a2aa3303827878076712455e23a933a47';

export const hasReleased = () =>
  spawnSync('git', ['cat-file', '-e', `${RELEASED}^{commit}`], { cwd: ROOT }).status === 0;

/** Builds the released commit unless that has been done, and gives its folder. */
export function buildReleased() {
  const dir = join(ROOT, '.cache/released', RELEASED);
  if (existsSync(join(dir, 'dist/cli/main.js'))) return dir;
  rmSync(dir, { recursive: true, force: true });
  mkdirSync(dir, { recursive: true });
  // It lies below this project, and so finds the same node_modules.
  execFileSync('tar', ['-x', '-C', dir], {
    input: execFileSync('git', ['archive', RELEASED], { cwd: ROOT, maxBuffer: 2 ** 28 }),
  });
  execFileSync(join(ROOT, 'node_modules/.bin/tsc'), ['-p', join(dir, 'tsconfig.build.json')], {
    stdio: 'inherit',
  });
  return dir;
}
