import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './gateway.ts';

/** Oldest first. Each has a program in `test/fixtures/released`. */
export const RELEASES = [
  { commit: '7c46de9a2aa3303827878076712455e23a933a47', sharesRepliesToCredentials: true },
  { commit: 'a8f463e91708afc63f843cbedaa85d1379773591', hasLogins: true },
];

export const hasReleased = (commit) =>
  spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;

/** Builds a release unless that has been done, and gives its folder. The benchmark compares with the latest. */
export function buildReleased(commit = RELEASES.at(-1).commit) {
  const dir = join(ROOT, '.cache/released', commit);
  if (existsSync(join(dir, 'dist/cli/main.js'))) return dir;
  rmSync(dir, { recursive: true, force: true });
  mkdirSync(dir, { recursive: true });
  // It lies below this project, and so finds the same node_modules.
  execFileSync('tar', ['-x', '-C', dir], {
    input: execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 }),
  });
  const tsc = join(ROOT, 'node_modules/.bin/tsc');
  execFileSync(tsc, ['-p', join(dir, 'tsconfig.build.json'), '--noCheck'], { stdio: 'inherit' });
  return dir;
}
