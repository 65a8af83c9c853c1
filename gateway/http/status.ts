export function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

/** The statuses that say the server is in trouble, rather than that the request cannot be met. */
export function isServerFailure(status: number): boolean {
  return status === 500 || status === 502 || status === 503 || status === 504;
}

/** The statuses, with a whole class written as `4xx`. */
export function statusNames(statuses: readonly number[]): string[] {
  const unique = [...new Set(statuses)].sort();
  const classOf = (status: number) => Math.floor(status / 100);
  const isWhole = (status: number) =>
    unique.filter((other) => classOf(other) === classOf(status)).length === 100;
  return [...new Set(unique.map((status) => (isWhole(status) ? `${classOf(status)}xx` : String(status))))];
}
