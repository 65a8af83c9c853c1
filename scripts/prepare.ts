import { buildIfStale } from './builds.ts';

// npm runs this before packing, and when the package is installed from a git URL, which has no `dist`.
buildIfStale(['package']);
