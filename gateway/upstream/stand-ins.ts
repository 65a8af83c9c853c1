import type { Guard } from '../core/call.ts';
import type { Config } from '../core/config.ts';
import { jsonReply } from '../core/json.ts';
import type { Outbound } from './server-calls.ts';
import type { UpstreamConfig } from './settings.ts';
import type { Sender } from './transport.ts';

/** The token that stands in for a user's or a service's, where no provider has issued one. */
export const STAND_IN_TOKEN = 'stand-in-token';

/** Answers in place of one upstream: a mock made from its description, or a test's stub. */
export interface StandIn extends Sender {
  /** Set on a mock. It changes whenever the mock's replies may change. */
  mockVersion?: string | undefined;
}

/** The mocks and stubs that replace the network, or a part of it. */
export interface StandIns {
  /**
   * The stand-ins by upstream name, for one version of the routes file. Upstreams without one are really
   * called.
   */
  forUpstreams(config: Config): ReadonlyMap<string, StandIn>;
  /** The stand-in for key servers, login providers and callers' URLs. Without it, they are really called. */
  otherServers?: Sender;
}

const tokenEndpoint: Sender = { send: async () => jsonReply({ access_token: STAND_IN_TOKEN }) };

/** The `Outbound` for an upstream that has a stand-in. Its token endpoint gets a stand-in too. */
export function outboundTo(standIn: StandIn, outbound: Outbound): Outbound {
  return {
    ...outbound,
    transport: () => ({ send: standIn.send, disconnect() {} }),
    otherServers: tokenEndpoint,
  };
}

/** The settings of an upstream that has a stand-in. It is never probed, since it is always up. */
export function withStandIn(upstream: UpstreamConfig, { mockVersion }: StandIn): UpstreamConfig {
  // Its calls must not spend the budget of gateways that share the Redis and call the real upstream.
  const budget = upstream.budget && { ...upstream.budget, group: `stand-in for ${upstream.budget.group}` };
  return { ...upstream, health: undefined, budget, mockVersion };
}

export function mockedNames(upstreams: Iterable<{ config: UpstreamConfig }>): string[] {
  return [...upstreams].flatMap(({ config }) => (config.mockVersion ? config.name : []));
}

/** Marks every reply of a route that may call these mocked upstreams, cached and failed ones too. */
export function mockHeaderGuard(names: string[]): Guard | undefined {
  if (names.length === 0) return undefined;
  const value = names.join(', ');
  return (call) => {
    call.forReply.headers['x-postern-mock'] = value;
    return undefined;
  };
}
