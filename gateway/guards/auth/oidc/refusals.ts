/** GitHub has a name of its own for `invalid_client`. */
const FAULTS_OF_THE_CLIENT = ['invalid_client', 'unauthorized_client', 'incorrect_client_credentials'];
const FAULTS_OF_THE_PROVIDER = ['server_error', 'temporarily_unavailable', 'slow_down'];

/**
 * Whether a token endpoint's reply refuses a code or a refresh token for good. Providers name that in many ways,
 * or not at all, so this rules out what it is not: an outage, and a fault in the gateway's own settings.
 */
export function refusesGrant(status: number, errorCode: string | undefined): boolean {
  if (status >= 500 || status === 429 || status === 408) return false;
  // With no code, a 401 is about the client's secret, and a 404 or a redirect is from no token endpoint.
  if (errorCode === undefined) return status === 400 || status === 403;
  return !FAULTS_OF_THE_CLIENT.includes(errorCode) && !FAULTS_OF_THE_PROVIDER.includes(errorCode);
}
