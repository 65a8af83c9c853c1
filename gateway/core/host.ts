/**
 * Whether this process is Next's server. The `next` command sets the first variable, and a standalone build
 * the second.
 */
export function runsInNext(): boolean {
  return process.env.NEXT_RUNTIME !== undefined || '__NEXT_PRIVATE_STANDALONE_CONFIG' in process.env;
}
