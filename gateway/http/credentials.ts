const CREDENTIAL = /auth|token|api[-_]?key|access[-_]?key|session|secret|cookie|jwt/;

/** Whether a request header's name suggests that it says who the caller is. */
export function isCredentialHeader(name: string): boolean {
  return CREDENTIAL.test(name);
}
