import type { Logger } from 'pino';
import type { Deadline } from '../../../core/deadline.ts';
import { codeOf, GatewayError, messageOf } from '../../../core/errors.ts';
import { Refetcher } from '../../../core/refetcher.ts';
import type { CallServer } from '../../../upstream/server-calls.ts';
import { type KeySet, type KeySource, publicKeys } from './keys.ts';

const FETCH_TIMEOUT = 5000;
/** Keys this old are fetched again in the background. */
const REFRESH_AFTER = 5 * 60_000;
/** After this long without asking, callers wait for the answer, or an idle node would honour a withdrawn key. */
const WAIT_AFTER = 10 * 60_000;
/** Anyone can make up a key id, so unknown ones cause at most one fetch in this time. */
const RENEW_COOLDOWN = 10_000;
const FIRST_BACKOFF = 1000;
const MAX_BACKOFF = 30_000;

/** A key server's keys. Requests drive every fetch, so no timer runs between them. */
export function remoteKeys(address: string, log: Logger, callServer: CallServer): KeySource {
  const url = new URL(address);
  let good: { text: string; keys: KeySet } | undefined;
  let nextRenewalAt = 0;
  const fetcher = new Refetcher(update, {
    afterSuccess: REFRESH_AFTER,
    afterFailure: (failures) => Math.min(MAX_BACKOFF, FIRST_BACKOFF * 2 ** (failures - 1)),
  });

  function current(): KeySet | undefined {
    if (!good || fetcher.timeSinceLastOutcome() > WAIT_AFTER) return undefined;
    void fetcher.fetchIfDue();
    return good.keys;
  }

  function load(deadline: Deadline): Promise<KeySet> {
    void fetcher.fetchIfDue();
    return latest(deadline);
  }

  function renew(deadline: Deadline): Promise<KeySet> {
    const now = performance.now();
    const isBackingOff = fetcher.failures > 0 && fetcher.timeUntilDue() > 0;
    if (now >= nextRenewalAt && !isBackingOff) {
      nextRenewalAt = now + RENEW_COOLDOWN;
      void fetcher.fetchNow();
    }
    return latest(deadline);
  }

  async function latest(deadline: Deadline): Promise<KeySet> {
    const pending = fetcher.underWay;
    if (pending) {
      // Stopping short of the deadline leaves time to go on with the old keys, or to name the cause.
      const longestWait = deadline.remaining() * (good ? 0.5 : 0.9);
      await deadline.within(longestWait, () => pending).catch(() => {});
      if (deadline.reason) throw deadline.reason;
    }
    if (good) return good.keys;
    throw new GatewayError('circuit_open', 'The keys that verify tokens could not be fetched.', {
      retryAfter: Math.max(FIRST_BACKOFF, fetcher.timeUntilDue()),
    });
  }

  async function update(): Promise<void> {
    try {
      const text = await download(url, callServer);
      // Tokens are remembered for each set, so an unchanged one must stay the same object.
      if (text !== good?.text) good = { text, keys: parseKeys(text) };
      if (fetcher.failures > 0) log.info('The key server answers again');
    } catch (error) {
      const outcome = good ? 'the last good keys stay in use' : 'no token can be verified yet';
      log.warn({ reason: messageOf(error), code: codeOf(error) }, `The key server failed; ${outcome}`);
      throw error;
    }
  }

  return { current, load, renew };
}

async function download(url: URL, callServer: CallServer): Promise<string> {
  const headers = { accept: 'application/jwk-set+json, application/json' };
  const { status, body } = await callServer('It', { method: 'GET', url, headers }, FETCH_TIMEOUT);
  if (status === 200) return new TextDecoder().decode(body);
  throw new Error(`It answered ${status}; only 200 counts, and redirects are not followed.`);
}

function parseKeys(text: string): KeySet {
  try {
    const jwks = JSON.parse(text);
    if (jwks.keys.some((key: { kty?: unknown }) => typeof key.kty === 'string')) return publicKeys(jwks);
  } catch {
    // The parser's own message would quote the reply into the log.
  }
  throw new Error('Its reply is not a JSON Web Key Set with at least one key.');
}
