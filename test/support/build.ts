import { buildIfStale } from '../../scripts/builds.ts';

export default async function setup() {
  if (process.env.MOUNTS !== 'in-process') await buildIfStale();
}
