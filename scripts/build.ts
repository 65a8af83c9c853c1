import { buildIfStale } from './builds.ts';

buildIfStale(['package', 'app'], { force: true });
