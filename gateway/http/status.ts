export function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

/**
 * The 5xx statuses, such as Not Implemented, that a healthy server gives to a request that it does not
 * support.
 */
const ABOUT_THE_REQUEST = new Set([501, 505, 506, 510, 511]);

/** Whether the server says that it is in trouble. Vendors add their own statuses, such as 522 and 529. */
export function isServerFailure(status: number): boolean {
  return status >= 500 && status < 600 && !ABOUT_THE_REQUEST.has(status);
}

/** The statuses, with a whole class written as `4xx`. */
export function statusNames(statuses: readonly number[]): string[] {
  const unique = [...new Set(statuses)].sort();
  const classOf = (status: number) => Math.floor(status / 100);
  const isWhole = (status: number) =>
    unique.filter((other) => classOf(other) === classOf(status)).length === 100;
  return [...new Set(unique.map((status) => (isWhole(status) ? `${classOf(status)}xx` : String(status))))];
}
