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
import { InvalidGrant, type Issuer, issuerUnavailable, TOKEN_TIMEOUT } from './issuer.ts';
import { retryUntil, withLock } from './locking.ts';
import { isLoginId, type LoginRecord, newLoginId, Vault } from './record.ts';
import type { Refreshes } from './refreshes.ts';
import type { SessionLimits } from './settings.ts';

/** The refresh lock outlasts the token call and a short Redis outage, since reusing a refresh token ends a login. */
const LOCK_TTL = 2 * TOKEN_TIMEOUT;
/** A token is refreshed at most this long before it expires. */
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
const CACHE_BYTES = 32 * 1024 * 1024;

export interface SessionServices {
  store: LoginStore;
  refreshes: Refreshes;
  log: Logger;
  count(event: LoginEvent, result: string): void;
}

/** A record that has been decrypted. It is used again for as long as the store holds the same bytes. */
interface CachedLogin {
  vault: Vault;
  sealed: string;
  record: LoginRecord;
  user: User;
  /** After this, in epoch milliseconds, a request restarts the `idle` time. */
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
  readonly #cached = new LRUCache<string, CachedLogin>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ sealed }) => 3 * sealed.length + 1000,
  });

  constructor(limits: SessionLimits, issuer: Issuer, services: SessionServices) {
    this.#limits = limits;
    this.#issuer = issuer;
    this.#services = services;
  }

  /** Stores a new login, and gives the id for its cookie. */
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

  /** The login's user, or nothing if there is no such login. It refreshes a token that is about to expire. */
  userOf(id: string, deadline: Deadline): MaybePromise<User | undefined> {
    return andThen(this.#load(id), (login) => {
      if (!login) return undefined;
      const now = Date.now();
      if (now >= login.extendAt) this.#extend(login, now);
      const { issuedAt, expiresAt = Infinity } = login.record;
      // The margin is a share of the lifetime, or short-lived tokens would be refreshed by every call.
      const margin = Math.min((expiresAt - issuedAt) / 4, LONGEST_MARGIN);
      if (expiresAt - now > margin) return login.user;
      if (!this.#issuer.canRefresh(login.record))
        return now < expiresAt ? login.user : this.#userAfterExpiry(login);
      if (expiresAt - now < SHORTEST_USEFUL_LIFE) return this.#userAfterRefresh(id, login, deadline);
      // The token is still good, so nobody waits. A failure is logged, and a later call tries again.
      this.#joinRefresh(id, login).catch(() => {});
      return login.user;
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

  /** Gives the token to use after an upstream has answered 401 to `refused`, or nothing if there is none. */
  async replaceToken(id: string, refused: string, deadline: Deadline): Promise<string | undefined> {
    const login = await this.#load(id);
    if (!login) return undefined;
    if (login.record.accessToken !== refused) return login.record.accessToken;
    if (!this.#issuer.canRefresh(login.record) || performance.now() < login.replaceAfter) return undefined;
    await this.#waitForRefresh(id, login, deadline, deadline.remaining() * SHARE_FOR_REFRESH);
    return (await this.#load(id))?.record.accessToken;
  }

  /** Keeps 401s from starting refreshes for a while, since an upstream may refuse every token. */
  pauseReplacing(id: string): void {
    const login = this.#cached.get(id);
    if (login) login.replaceAfter = performance.now() + PAUSE_BETWEEN_REFUSALS;
  }

  /** Ends a login, and says whether this call was the one that ended it. */
  async end(id: string): Promise<boolean> {
    this.#cached.delete(id);
    return isLoginId(id) && this.#services.store.end(new Vault(id, this.#issuer.realm).key);
  }

  /**
   * Of two clicks on "sign out" only one gets `ended`. The browser follows the reply to the second, so both get
   * the ID token, without which a provider may refuse its own logout.
   */
  async logOut(id: string): Promise<{ ended?: LoginRecord; idToken?: string | undefined }> {
    if (!isLoginId(id)) return {};
    const { store } = this.#services;
    const afterLogout = new Vault(id, `logged out of ${this.#issuer.realm}`);
    const record = await this.recordOf(id);
    if (!record) return { idToken: afterLogout.open((await store.get(afterLogout.key)) ?? '')?.idToken };

    const { idToken, issuedAt, startedAt } = record;
    if (idToken) {
      const kept = { claims: {}, profile: {}, scope: '', accessToken: '', idToken, issuedAt, startedAt };
      const times = { ttl: LOGOUT_MEMORY, longest: LOGOUT_MEMORY };
      // The login must end even if this cannot be stored.
      await store.create(afterLogout.key, afterLogout.seal(kept), times, []).catch(() => {});
    }
    return (await this.end(id)) ? { ended: record, idToken } : { idToken };
  }

  endAll(claim: 'sub' | 'sid', value: string): Promise<void> {
    return this.#services.store.endGroup(this.#group(claim, value));
  }

  #group(claim: string, value: string): string {
    return digest(JSON.stringify([this.#issuer.realm, claim, value]));
  }

  #load(id: string): MaybePromise<CachedLogin | undefined> {
    const known = this.#cached.get(id);
    if (!known && !isLoginId(id)) return undefined;
    const vault = known?.vault ?? new Vault(id, this.#issuer.realm);
    return andThen(this.#services.store.get(vault.key), (sealed) => {
      if (sealed === undefined) return undefined;
      const login = known?.sealed === sealed ? known : this.#open(id, vault, sealed);
      return login && Date.now() < login.record.startedAt + this.#limits.max ? login : undefined;
    });
  }

  #open(id: string, vault: Vault, sealed: string): CachedLogin | undefined {
    const record = vault.open(sealed);
    const user = record && this.#issuer.userOf(record);
    if (!record || !user) return undefined;
    const login = { vault, sealed, record, user, extendAt: 0, replaceAfter: 0 };
    this.#cached.set(detached(id), login);
    return login;
  }

  #extend(login: CachedLogin, now: number): void {
    const { idle, max } = this.#limits;
    login.extendAt = now + Math.min(idle / 20, 60_000);
    // If the store fails, a later request extends the login.
    this.#services.store
      .extend(login.vault.key, Math.min(idle, login.record.startedAt + max - now))
      .catch(() => {});
  }

  #userAfterExpiry({ user }: CachedLogin): User | undefined {
    return this.#issuer.endsWithToken ? undefined : { ...user, accessToken: undefined };
  }

  async #joinRefresh(id: string, login: CachedLogin): Promise<void> {
    if (login.failure && performance.now() < login.failure.until) throw login.failure.error;
    await this.#services.refreshes.join(login.vault.key, () => this.#refresh(id, login));
  }

  /** A refresh that fails or takes too long is a 503. A 504 would blame the route's upstream. */
  async #waitForRefresh(
    id: string,
    login: CachedLogin,
    deadline: Deadline,
    longestWait: number,
  ): Promise<void> {
    try {
      await deadline.within(longestWait, () => this.#joinRefresh(id, login));
    } catch (cause) {
      const error = toGatewayError(cause);
      if (error.status === 503 || error.code === 'client_closed') throw error;
      throw issuerUnavailable(messageOf(error.extras.cause ?? error));
    }
  }

  async #userAfterRefresh(id: string, login: CachedLogin, deadline: Deadline): Promise<User | undefined> {
    const life = () => (login.record.expiresAt ?? 0) - Date.now();
    // Going on with a token that is still good is better than a long wait.
    const longestWait =
      life() > 0 ? Math.min(life(), deadline.remaining()) / 2 : deadline.remaining() * SHARE_FOR_REFRESH;
    try {
      await this.#waitForRefresh(id, login, deadline, longestWait);
    } catch (error) {
      if (deadline.reason || life() <= 0) throw error;
    }
    // Read again in any case, since a logout may have come meanwhile.
    return (await this.#load(id))?.user;
  }

  async #refresh(id: string, login: CachedLogin): Promise<void> {
    const { store } = this.#services;
    const { key } = login.vault;
    const isStillNeeded = async () => (await store.get(key)) === login.sealed;
    const lock = {
      store,
      key,
      ttl: LOCK_TTL,
      isStillNeeded,
      onError: (error: unknown) => this.#refreshFailed(login, error),
    };
    await withLock(lock, async () => {
      // Another node may have finished just before the lock came free.
      const current = await this.#load(id);
      if (current?.sealed === login.sealed) await this.#replaceTokens(login);
    });
  }

  async #replaceTokens({ vault, record }: CachedLogin): Promise<void> {
    const { store, count } = this.#services;
    const next = await this.#issuer.refresh(record, record.refreshToken ?? '');
    // The old refresh token is spent, so the new one must reach the store even after a long outage.
    const giveUpAt = performance.now() + LONGEST_STORE_OUTAGE;
    const isStillSignedIn = await retryUntil(giveUpAt, () => store.update(vault.key, vault.seal(next)));
    if (!isStillSignedIn) await this.#issuer.revoke(next);
    count('refresh', 'ok');
  }

  /** A grant that the issuer refuses ends the login. Any other failure leaves it as it is, and is thrown. */
  async #refreshFailed(login: CachedLogin, error: unknown): Promise<void> {
    const { store, count, log } = this.#services;
    if (error instanceof InvalidGrant) {
      count('refresh', 'invalid_grant');
      // A node whose lock ran out in an outage of the store may have stored the next tokens meanwhile.
      if ((await store.get(login.vault.key)) === login.sealed) await store.end(login.vault.key);
      return;
    }
    const { code, message, extras } = toGatewayError(error);
    count('refresh', code);
    log.warn(
      { code, reason: messageOf(extras.cause ?? message) },
      'A login could not be refreshed, and stays as it is',
    );
    login.failure = { error, until: performance.now() + PAUSE_AFTER_FAILURE };
    throw error;
  }
}
