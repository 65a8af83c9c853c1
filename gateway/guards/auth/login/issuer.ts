import type { User } from '../../../core/call.ts';
import { GatewayError } from '../../../core/errors.ts';
import type { LoginRecord } from './record.ts';

/** The longest that a call for tokens may take, in milliseconds. */
export const TOKEN_TIMEOUT = 15_000;

/** The source of a login's tokens: an identity provider, or the team's own backend. */
export interface Issuer {
  /** Ties stored logins to this issuer. When it changes, they all end. */
  readonly realm: string;
  /** Whether a login ends when its token expires and cannot be refreshed. If not, it only loses the token. */
  readonly endsWithToken: boolean;
  /** The login's user, or nothing if the settings do not accept this login. */
  userOf(record: LoginRecord): User | undefined;
  canRefresh(record: LoginRecord): boolean;
  /** Gets new tokens, well within twice `TOKEN_TIMEOUT`. Of its failures, only `InvalidGrant` ends the login. */
  refresh(record: LoginRecord, refreshToken: string): Promise<LoginRecord>;
  /** Revokes the old tokens, or moves them to `next` for later. It gives the record to store, and never fails. */
  replace(old: LoginRecord, next: LoginRecord): Promise<LoginRecord>;
  /** Revokes the tokens of a login that has ended. It never fails. */
  revoke(record: LoginRecord): Promise<void>;
}

/** The issuer has refused a code or a refresh token for good. */
export class InvalidGrant extends GatewayError {
  constructor() {
    super('invalid_request', 'The provider did not accept this login.');
  }
}

/** The error for an issuer that is down, or whose answer is unusable. `reason` goes to the log, and holds no token. */
export function issuerUnavailable(reason: string): GatewayError {
  return new GatewayError('circuit_open', 'The service that signs users in is unavailable.', {
    cause: reason,
  });
}
