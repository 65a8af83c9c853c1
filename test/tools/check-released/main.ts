// Runs each release beside the working tree: programs written against one, and what they stored, must carry on.
import { buildIfStale } from '../../../scripts/builds.ts';
import { buildReleased, hasReleased, RELEASES } from '../../support/released.ts';
import { checkLogins } from './logins.ts';
import { checkMembers, checkNames } from './names.ts';
import { checkProgram } from './programs.ts';
import { checkRoutesFiles } from './routes-files.ts';
import { checkSharedState } from './shared-state.ts';

const CHECKS = [
  ['entry points, commands, flags, variables, error codes and keys are all still there', checkNames],
  ['exports and the objects that they give have all their members', checkMembers],
  ['its routes files load, and give the same settings, types and OpenAPI', checkRoutesFiles],
  ['a program written for it compiles, and prints the same', checkProgram],
  ['signed URLs, limits, budgets, cache entries and purges are shared both ways', checkSharedState],
  ['logins are shared both ways', checkLogins, (release) => release.hasLogins],
];

const present = RELEASES.filter(({ commit }) => hasReleased(commit));
for (const { commit } of RELEASES.filter((release) => !present.includes(release)))
  console.log(`Skipped: this checkout's history lacks ${commit}.`);
if (present.length > 0) buildIfStale(['package']);
const releases = present.map((release) => ({
  ...release,
  name: release.commit.slice(0, 7),
  root: buildReleased(release.commit),
}));

/** Says whether every check passed. A failure does not stop the others, so that one run shows all. */
async function checkRelease(release) {
  let passed = true;
  for (const [what, check, appliesTo = () => true] of CHECKS) {
    if (!appliesTo(release)) continue;
    try {
      await check(release);
      console.log(`ok   ${release.name}: ${what}`);
    } catch (error) {
      passed = false;
      console.error(`FAIL ${release.name}: ${what}\n`, error);
    }
  }
  return passed;
}

const results = await Promise.all(releases.map(checkRelease));
process.exit(results.every(Boolean) ? 0 : 1);
