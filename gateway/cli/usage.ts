/** A mistake in the command line. It exits with 2, and points to the command's help. */
export class UsageError extends Error {}

export function wholeNumber(text: string, name: string, least: number, most: number): number {
  const value = /^\d+$/.test(text.trim()) ? Number(text) : Number.NaN;
  if (value >= least && value <= most) return value;
  throw new UsageError(`${name} must be a whole number from ${least} to ${most}, not "${text}".`);
}
