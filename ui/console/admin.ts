import type { RouteSummary } from '../../gateway/admin/route-summary.ts';
import type { TryAnswer, TryRequest } from '../../gateway/admin/try-action.ts';
import type { Snapshot } from '../../gateway/public/snapshot.ts';

const TIMEOUT = 15_000;
const TRY_TIMEOUT = 60_000;

export type Admin = ReturnType<typeof createAdmin>;
export type PurgeTarget = { tag: string } | { route: string } | { all: true };

export class TokenRefused extends Error {}

/** The token lives in this closure and nowhere else. */
export function createAdmin(basePath: string, token: string) {
  async function call<Answer>(name: string, body?: object, timeout = TIMEOUT): Promise<Answer> {
    if (/[^ -~]/.test(token)) throw new TokenRefused('A token has only ASCII letters, digits and signs.');
    const response = await fetch(`${basePath}/_gateway/${name}`, {
      method: body ? 'POST' : 'GET',
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: body ? JSON.stringify(body) : null,
      redirect: 'error',
      signal: AbortSignal.timeout(timeout),
    }).catch(() => {
      throw new Error('The gateway does not answer.');
    });
    if (response.status === 401) throw new TokenRefused('The gateway refused that token.');
    if (response.status === 404) {
      throw new Error('The admin endpoints have moved or been turned off. Reload this page.');
    }
    const answer = await response.json().catch(() => undefined);
    if (response.ok && answer) return answer;
    const detail = answer?.detail ?? `The gateway answered ${response.status}.`;
    const wait = response.status === 429 && response.headers.get('retry-after');
    throw new Error(wait ? `${detail} Try again in ${wait} s.` : detail);
  }

  return {
    stats: () => call<Snapshot>('stats'),
    routes: () => call<{ routes: RouteSummary[] }>('routes'),
    purge: (target: PurgeTarget) => call<{ scope: 'node' | 'cluster' }>('purge', target),
    sign: (route: string, values: object, expires: string) =>
      call<{ url: string }>('sign', { route, values, expires, allowMisfits: true }),
    try: (request: TryRequest) => call<TryAnswer>('try', request, TRY_TIMEOUT),
  };
}
