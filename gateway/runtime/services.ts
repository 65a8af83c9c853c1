import type { Logger } from 'pino';
import type { CacheServices } from '../cache/response-cache.ts';
import { type CacheFoundation, createCacheServices, type InvalidationServices } from '../cache/services.ts';
import type { Config } from '../core/config.ts';
import type { MemoryPools } from '../core/held-memory.ts';
import { Parts } from '../core/parts.ts';
import type { Secrets } from '../core/secrets.ts';
import { createWorkServices, type WorkFoundation, type WorkServices } from '../core/work-services.ts';
import type { FunctionServices } from '../functions/place.ts';
import { type AuthFoundation, type AuthServices, createAuthServices } from '../guards/auth/services.ts';
import { upstreamClientService } from '../handlers/run/services.ts';
import { asKeyed, traitsOf } from '../routes-file/features.ts';
import { tokenVerifier, type VerifyToken } from '../signing/tokens.ts';
import type { Purges, Store } from '../store/types.ts';
import type { Stats } from '../telemetry/stats.ts';
import {
  createUpstreamServices,
  switchUpstreams,
  type UpstreamFoundation,
  type UpstreamServices,
} from '../upstream/services.ts';

/** The state that outlives a reload. Each feature declares the part that it needs. */
export interface Foundation extends UpstreamFoundation, CacheFoundation, AuthFoundation, WorkFoundation {
  /** The secrets that the log masks. A reload replaces them. */
  logged: { secrets: Secrets };
  /** Whether the log may hold requests' data. */
  isDebugging: boolean;
}

/**
 * The stateful parts behind one version of the routes file. A part whose settings are unchanged survives a
 * reload.
 */
export interface Services
  extends UpstreamServices,
    CacheServices,
    InvalidationServices,
    AuthServices,
    FunctionServices,
    WorkServices {
  store: Store;
  purges: Purges;
  log: Logger;
  stats: Stats;
  memory: MemoryPools;
  /** Checks the token of a signed URL. */
  verifier: VerifyToken;
  /** The parts of this version, which the next version may reuse. */
  parts: Parts;
  /** Switches to this version's upstreams. Call it once every route is compiled and nothing can fail any more. */
  activate(): void;
}

export function createServices(
  foundation: Foundation,
  { config, code, expressionLines }: Pick<Services, 'code' | 'expressionLines'> & { config: Config },
  signingKeys: string[],
  secrets: Secrets,
  previous?: Parts,
): Services {
  const { store, log, stats, memory } = foundation;
  const parts = new Parts(previous);
  const outbound = createUpstreamServices(foundation, config, parts);
  const { upstream, callServer } = outbound;
  const work = createWorkServices(foundation, config.limits);
  const forCache = { upstream, secrets, traitsOf, asKeyed, codeVersion: code?.version };
  return {
    ...outbound,
    ...createCacheServices(foundation, config, parts, forCache),
    ...createAuthServices(foundation, config, parts, callServer),
    ...work,
    code,
    expressionLines,
    upstreamClient: upstreamClientService(outbound, work, log),
    store,
    purges: store.purges,
    log,
    stats,
    memory,
    verifier: parts.get('verifier', signingKeys, () => tokenVerifier(signingKeys)),
    parts,
    activate: () => switchUpstreams(outbound, parts.settle()),
  };
}
