import type { Data } from '../../../core/json.ts';
import type { LoginRecord } from '../login/record.ts';

/** What a route's `signIn` has read from one reply. Times are epoch milliseconds. */
export interface Grant {
  /** With `sub` as text. A refresh need not give any. */
  claims: Record<string, Data> | undefined;
  token: string | undefined;
  refreshToken: string | undefined;
  issuedAt: number;
  expiresAt: number | undefined;
}

const wasExpiredWhenIssued = ({ issuedAt, expiresAt = Infinity }: Grant) => expiresAt <= issuedAt;

/** The login that a grant starts, or continues. A refresh that gives no claims or refresh token keeps the old. */
export function recordOf(grant: Grant, before?: LoginRecord): LoginRecord {
  const refreshToken = grant.refreshToken ?? before?.refreshToken;
  // If the backend's clock is far behind, every new token seems expired, and each call would refresh it.
  const isExpiryUseless = refreshToken !== undefined && wasExpiredWhenIssued(grant);
  return {
    claims: grant.claims ?? before?.claims ?? {},
    profile: {},
    scope: '',
    accessToken: grant.token ?? '',
    refreshToken,
    issuedAt: grant.issuedAt,
    expiresAt: isExpiryUseless ? undefined : grant.expiresAt,
    startedAt: before?.startedAt ?? grant.issuedAt,
  };
}
