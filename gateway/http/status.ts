export function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

/** The statuses that say the server is in trouble, rather than that the request cannot be met. */
export function isServerFailure(status: number): boolean {
  return status === 500 || status === 502 || status === 503 || status === 504;
}
