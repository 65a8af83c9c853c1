import type { User } from '../../../core/call.ts';
import { GatewayError } from '../../../core/errors.ts';
import type { LoginRecord } from './record.ts';

/** The longest that a call for tokens may take. */
export const TOKEN_TIMEOUT = 15_000;

/** Whoever gives a login its tokens. It holds all that differs between the ways to sign in. */
export interface Issuer {
  /** Ties stored logins to this issuer. When it changes, they all end. */
  readonly realm: string;
  /** Whether a login ends when its token expires and cannot be refreshed. If not, it only loses the token. */
  readonly endsWithToken: boolean;
  /** Nothing if the settings do not accept this login. */
  userOf(record: LoginRecord): User | undefined;
  canRefresh(record: LoginRecord): boolean;
  /** Settles well within twice `TOKEN_TIMEOUT`. `DeadGrant` ends the login, and any other failure leaves it as it is. */
  refresh(record: LoginRecord, refreshToken: string): Promise<LoginRecord>;
  /** Deals with the tokens of a login that `next` replaces, and gives the record to store. It never fails. */
  replace(old: LoginRecord, next: LoginRecord): Promise<LoginRecord>;
  /** Gives up the tokens of a login that has ended. It never fails. */
  revoke(record: LoginRecord): Promise<void>;
}

/** The issuer has refused a code or a refresh token for good. */
export class DeadGrant extends GatewayError {
  constructor() {
    super('invalid_request', 'The provider did not accept this login.');
  }
}

/** The issuer is away, or its answer is of no use. `reason` goes to the log, and holds no token. */
export function providerAway(reason: string): GatewayError {
  return new GatewayError('circuit_open', 'The identity provider cannot be used just now.', {
    cause: reason,
  });
}
