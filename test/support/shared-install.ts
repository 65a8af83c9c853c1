import { buildIfStale } from '../../scripts/builds.ts';
import { createProject, NEXT_PACKAGES } from './project.ts';

/** Installs the packed package beside Next once, for every test that calls `installWithNext`. */
export default async function setup() {
  buildIfStale(['package']);
  const project = createProject();
  await project.install(await project.pack(), ...NEXT_PACKAGES);
  process.env.SHARED_INSTALL = project.dir;
  return project.remove;
}
