import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { MaybePromise, User } from '../../../core/call.ts';
import type { Deadline } from '../../../core/deadline.ts';
import { digest } from '../../../core/digest.ts';
import { messageOf, toGatewayError } from '../../../core/errors.ts';
import { andThen } from '../../../core/sequence.ts';
import { toText } from '../../../core/template.ts';
import { detached } from '../../../http/headers.ts';
import type { LoginStore } from '../../../store/types.ts';
import type { LoginEvent } from './counts.ts';
import { DeadGrant, type Issuer, providerAway, TOKEN_TIMEOUT } from './issuer.ts';
import { retryUntil, withLock } from './locking.ts';
import { isLoginId, type LoginRecord, newLoginId, Vault } from './record.ts';
import type { Refreshes } from './refreshes.ts';
import type { SessionLimits } from './settings.ts';

/** Outlasts the token call and a spell without Redis, since a second refresh with one token revokes both. */
const LOCK_TTL = 2 * TOKEN_TIMEOUT;
const LONGEST_MARGIN = 60_000;
/** A token with less life than this could expire on its way to an upstream, so its caller waits for the next. */
const SHORTEST_USEFUL_LIFE = 500;
/** How long after a logout a second click still finds the ID token. */
const LOGOUT_MEMORY = 30_000;
const PAUSE_AFTER_FAILURE = 1000;
const PAUSE_BETWEEN_REFUSALS = 5000;
/** How long new tokens are held for a store that is unavailable. */
const LONGEST_STORE_OUTAGE = 600_000;
/** The share of a request's time that it may wait for a refresh. It then fails with 503, before its own 504. */
const SHARE_FOR_REFRESH = 0.9;
const OPENED_BYTES = 32 * 1024 * 1024;

export interface SessionServices {
  store: LoginStore;
  refreshes: Refreshes;
  log: Logger;
  count(event: LoginEvent, result: string): void;
}

/** A record that has been decrypted. It is used again for as long as the store holds the same bytes. */
interface Opened {
  vault: Vault;
  sealed: string;
  record: LoginRecord;
  user: User;
  extendAt: number;
  /** Before this, by `performance.now()`, an upstream's 401 starts no refresh. */
  replaceAfter: number;
  failure?: { error: unknown; until: number };
}

/** The logins of one entry under `auth`. */
export class Sessions {
  readonly #limits: SessionLimits;
  readonly #issuer: Issuer;
  readonly #services: SessionServices;
  readonly #opened = new LRUCache<string, Opened>({
    maxSize: OPENED_BYTES,
    sizeCalculation: ({ sealed }) => 3 * sealed.length + 1000,
  });

  constructor(limits: SessionLimits, issuer: Issuer, services: SessionServices) {
    this.#limits = limits;
    this.#issuer = issuer;
    this.#services = services;
  }

  /** Gives the id for the cookie. */
  async start(record: LoginRecord): Promise<string> {
    const id = newLoginId();
    const vault = new Vault(id, this.#issuer.realm);
    const { idle, max } = this.#limits;
    const groups = (['sub', 'sid'] as const).flatMap((claim) =>
      record.claims[claim] ? this.#group(claim, toText(record.claims[claim])) : [],
    );
    await this.#services.store.create(
      vault.key,
      vault.seal(record),
      { ttl: Math.min(idle, max), longest: max },
      groups,
    );
    return id;
  }

  /** Nothing for a login that does not exist or has ended. */
  userOf(id: string, deadline: Deadline): MaybePromise<User | undefined> {
    return andThen(this.#load(id), (opened) => {
      if (!opened) return undefined;
      const now = Date.now();
      if (now >= opened.extendAt) this.#extend(opened, now);
      const { issuedAt, expiresAt = Infinity } = opened.record;
      // A share of the lifetime, or short-lived tokens would be refreshed by every call.
      const margin = Math.min((expiresAt - issuedAt) / 4, LONGEST_MARGIN);
      if (expiresAt - now > margin) return opened.user;
      if (!this.#issuer.canRefresh(opened.record))
        return now < expiresAt ? opened.user : this.#expired(opened);
      if (expiresAt - now < SHORTEST_USEFUL_LIFE) return this.#withFreshToken(id, opened, deadline);
      // The token is still good, so nobody waits. A failure is logged, and a later call tries again.
      this.#joinRefresh(id, opened).catch(() => {});
      return opened.user;
    });
  }

  async recordOf(id: string): Promise<LoginRecord | undefined> {
    return (await this.#load(id))?.record;
  }

  /** Ends the oldest logins of this one's user, while they have more than `perUser`. */
  endSurplus(id: string, { claims }: LoginRecord): Promise<void> {
    const { key } = new Vault(id, this.#issuer.realm);
    return this.#services.store.trimGroup(this.#group('sub', String(claims.sub)), this.#limits.perUser, key);
  }

  /** After an upstream's 401. Gives the token to use in place of `refused`, or nothing if there is none. */
  async replaceToken(id: string, refused: string, deadline: Deadline): Promise<string | undefined> {
    const opened = await this.#load(id);
    if (!opened) return undefined;
    if (opened.record.accessToken !== refused) return opened.record.accessToken;
    if (!this.#issuer.canRefresh(opened.record) || performance.now() < opened.replaceAfter) return undefined;
    await this.#waitForRefresh(id, opened, deadline, deadline.remaining() * SHARE_FOR_REFRESH);
    return (await this.#load(id))?.record.accessToken;
  }

  /** An upstream that refuses every token must not have one fetched for each call. */
  pauseReplacing(id: string): void {
    const opened = this.#opened.get(id);
    if (opened) opened.replaceAfter = performance.now() + PAUSE_BETWEEN_REFUSALS;
  }

  /** Says whether this call was the one that ended the login. */
  async end(id: string): Promise<boolean> {
    this.#opened.delete(id);
    return isLoginId(id) && this.#services.store.end(new Vault(id, this.#issuer.realm).key);
  }

  /**
   * Of two clicks on "sign out" only one gets `ended`. The browser follows the reply to the second, so both get
   * the ID token, without which a provider may refuse its own logout.
   */
  async logOut(id: string): Promise<{ ended?: LoginRecord; idToken?: string | undefined }> {
    if (!isLoginId(id)) return {};
    const { store } = this.#services;
    const remains = new Vault(id, `logged out of ${this.#issuer.realm}`);
    const record = await this.recordOf(id);
    if (!record) return { idToken: remains.open((await store.get(remains.key)) ?? '')?.idToken };

    const { idToken, issuedAt, startedAt } = record;
    if (idToken) {
      const kept = { claims: {}, profile: {}, scope: '', accessToken: '', idToken, issuedAt, startedAt };
      const times = { ttl: LOGOUT_MEMORY, longest: LOGOUT_MEMORY };
      // The login must end even if this cannot be stored.
      await store.create(remains.key, remains.seal(kept), times, []).catch(() => {});
    }
    return (await this.end(id)) ? { ended: record, idToken } : { idToken };
  }

  endAll(claim: 'sub' | 'sid', value: string): Promise<void> {
    return this.#services.store.endGroup(this.#group(claim, value));
  }

  #group(claim: string, value: string): string {
    return digest(JSON.stringify([this.#issuer.realm, claim, value]));
  }

  #load(id: string): MaybePromise<Opened | undefined> {
    const known = this.#opened.get(id);
    if (!known && !isLoginId(id)) return undefined;
    const vault = known?.vault ?? new Vault(id, this.#issuer.realm);
    return andThen(this.#services.store.get(vault.key), (sealed) => {
      if (sealed === undefined) return undefined;
      const opened = known?.sealed === sealed ? known : this.#open(id, vault, sealed);
      return opened && Date.now() < opened.record.startedAt + this.#limits.max ? opened : undefined;
    });
  }

  #open(id: string, vault: Vault, sealed: string): Opened | undefined {
    const record = vault.open(sealed);
    const user = record && this.#issuer.userOf(record);
    if (!record || !user) return undefined;
    const opened = { vault, sealed, record, user, extendAt: 0, replaceAfter: 0 };
    this.#opened.set(detached(id), opened);
    return opened;
  }

  #extend(opened: Opened, now: number): void {
    const { idle, max } = this.#limits;
    opened.extendAt = now + Math.min(idle / 20, 60_000);
    // If it fails, a later request does it.
    this.#services.store
      .extend(opened.vault.key, Math.min(idle, opened.record.startedAt + max - now))
      .catch(() => {});
  }

  #expired({ user }: Opened): User | undefined {
    return this.#issuer.endsWithToken ? undefined : { ...user, accessToken: undefined };
  }

  async #joinRefresh(id: string, opened: Opened): Promise<void> {
    if (opened.failure && performance.now() < opened.failure.until) throw opened.failure.error;
    await this.#services.refreshes.join(opened.vault.key, () => this.#refresh(id, opened));
  }

  /** A refresh that fails or takes too long is a 503. A 504 would blame the route's upstream. */
  async #waitForRefresh(id: string, opened: Opened, deadline: Deadline, longestWait: number): Promise<void> {
    try {
      await deadline.within(longestWait, () => this.#joinRefresh(id, opened));
    } catch (cause) {
      const error = toGatewayError(cause);
      if (error.status === 503 || error.code === 'client_closed') throw error;
      throw providerAway(messageOf(error.extras.cause ?? error));
    }
  }

  async #withFreshToken(id: string, opened: Opened, deadline: Deadline): Promise<User | undefined> {
    const life = () => (opened.record.expiresAt ?? 0) - Date.now();
    // Going on with a token that is still good is better than a long wait.
    const longestWait =
      life() > 0 ? Math.min(life(), deadline.remaining()) / 2 : deadline.remaining() * SHARE_FOR_REFRESH;
    try {
      await this.#waitForRefresh(id, opened, deadline, longestWait);
    } catch (error) {
      if (deadline.reason || life() <= 0) throw error;
    }
    // Read again in any case, since a logout may have come meanwhile.
    return (await this.#load(id))?.user;
  }

  async #refresh(id: string, seen: Opened): Promise<void> {
    const { store } = this.#services;
    const { key } = seen.vault;
    const isStillNeeded = async () => (await store.get(key)) === seen.sealed;
    const lock = {
      store,
      key,
      ttl: LOCK_TTL,
      isStillNeeded,
      onError: (error: unknown) => this.#refreshFailed(seen, error),
    };
    await withLock(lock, async () => {
      // Another node may have finished just before the lock came free.
      const current = await this.#load(id);
      if (current?.sealed === seen.sealed) await this.#replaceTokens(seen);
    });
  }

  async #replaceTokens({ vault, record }: Opened): Promise<void> {
    const { store, count } = this.#services;
    const next = await this.#issuer.refresh(record, record.refreshToken ?? '');
    // The old refresh token is spent, so the new one must reach the store even after a long outage.
    const giveUpAt = performance.now() + LONGEST_STORE_OUTAGE;
    const isStillSignedIn = await retryUntil(giveUpAt, () => store.update(vault.key, vault.seal(next)));
    if (!isStillSignedIn) await this.#issuer.revoke(next);
    count('refresh', 'ok');
  }

  /** A grant that the provider refuses ends the login. Any other failure leaves it as it is, and is thrown. */
  async #refreshFailed(seen: Opened, error: unknown): Promise<void> {
    const { store, count, log } = this.#services;
    if (error instanceof DeadGrant) {
      count('refresh', 'invalid_grant');
      // A node whose lock ran out in an outage of the store may have stored the next tokens meanwhile.
      if ((await store.get(seen.vault.key)) === seen.sealed) await store.end(seen.vault.key);
      return;
    }
    const { code, message, extras } = toGatewayError(error);
    count('refresh', code);
    log.warn(
      { code, reason: messageOf(extras.cause ?? message) },
      'A login could not be refreshed, and stays as it is',
    );
    seen.failure = { error, until: performance.now() + PAUSE_AFTER_FAILURE };
    throw error;
  }
}
