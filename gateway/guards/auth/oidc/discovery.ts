import type { ServerMetadata } from 'openid-client';
import { messageOf } from '../../../core/errors.ts';
import { jsonObjectIn } from '../../../core/parse-json.ts';
import { Refetcher } from '../../../core/refetcher.ts';
import type { CallServer } from '../../../upstream/server-calls.ts';
import { issuerUnavailable } from '../login/issuer.ts';
import type { OidcConfig } from './settings.ts';

const TIMEOUT = 5000;
const KEPT = 3_600_000;
const PAUSE_AFTER_FAILURE = 1000;
export const ANY_TENANT = '{tenantid}';

/** The provider's addresses. They are fetched when first needed, so that one which is down stops no start. */
export class Discovery {
  readonly #config: OidcConfig;
  readonly #callServer: CallServer;
  #known: ServerMetadata | undefined;
  readonly #fetcher = new Refetcher(() => this.#fetch(), {
    afterSuccess: KEPT,
    afterFailure: () => PAUSE_AFTER_FAILURE,
  });

  constructor(config: OidcConfig, callServer: CallServer) {
    this.#config = config;
    this.#callServer = callServer;
    const { endpoints, issuer } = config;
    if (!endpoints) return;
    this.#known = {
      issuer: issuer ?? new URL(endpoints.authorization).origin,
      authorization_endpoint: endpoints.authorization,
      token_endpoint: endpoints.token,
      userinfo_endpoint: endpoints.profile,
      revocation_endpoint: endpoints.revocation,
    };
  }

  async metadata(): Promise<ServerMetadata> {
    // Endpoints that the routes file gives need no discovery.
    if (this.#known && this.#config.endpoints) return this.#known;
    const latest = this.#fetcher.fetchIfDue();
    return this.#known ?? latest;
  }

  /** Where the gateway reaches one of the provider's URLs. */
  forServer(address: string): URL {
    const url = new URL(address);
    const { internalUrl, issuer } = this.#config;
    const isIssuers = internalUrl && issuer && url.origin === new URL(issuer).origin;
    return isIssuers ? new URL(internalUrl + url.pathname + url.search) : url;
  }

  /** Where a browser reaches one of the provider's URLs. Discovery at `internalUrl` may give internal ones. */
  forBrowser(address: string): URL {
    const url = new URL(address);
    const { internalUrl, issuer } = this.#config;
    return issuer && url.origin === internalUrl
      ? new URL(new URL(issuer).origin + url.pathname + url.search)
      : url;
  }

  async #fetch(): Promise<ServerMetadata> {
    const { issuer = '', tenants } = this.#config;
    const bare = (url: string) => url.replace(/\/$/, '');
    const url = this.forServer(`${bare(issuer)}/.well-known/openid-configuration`);
    const { status, body } = await this.#callServer(
      'It',
      { method: 'GET', url, headers: { accept: 'application/json' } },
      TIMEOUT,
    ).catch((error) => Promise.reject(issuerUnavailable(`Discovery failed. ${messageOf(error)}`)));
    const found = status === 200 ? jsonObjectIn(body) : undefined;
    if (
      typeof found?.issuer !== 'string' ||
      typeof found.authorization_endpoint !== 'string' ||
      !URL.canParse(found.authorization_endpoint)
    )
      throw issuerUnavailable(`Discovery answered ${status}, and no provider's settings.`);
    const isShared = found.issuer.includes(ANY_TENANT);
    if (isShared && !tenants)
      throw issuerUnavailable('This issuer signs in users of any tenant; list yours under "tenants".');
    if (!isShared && bare(found.issuer) !== bare(issuer))
      throw issuerUnavailable(`It calls itself ${found.issuer}, which is not the configured issuer.`);
    const metadata: ServerMetadata = { ...JSON.parse(body.toString()), issuer: found.issuer };
    this.#known = metadata;
    return metadata;
  }
}
