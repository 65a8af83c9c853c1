import { readBody } from '../core/body.ts';
import type { WholeReply } from '../core/call.ts';
import { Deadline } from '../core/deadline.ts';
import { codeOf, GatewayError, isGatewayError } from '../core/errors.ts';
import type { Trace } from '../core/trace.ts';
import { type ConnectionOptions, Connections } from './connections.ts';
import { sendTo, type UrlRequest } from './dial.ts';
import type { EgressConfig } from './egress-settings.ts';
import { isCertificateRefused } from './failures.ts';
import type { Sender, TransportFactory } from './transport.ts';

const MAX_BYTES = 1024 * 1024;

/** The settings and transports that all outbound calls share, for one version of the routes file. */
export interface Outbound {
  egress?: EgressConfig | undefined;
  trace?(): Trace | undefined;
  /** Replaces the network between the gateway and the targets of named upstreams. */
  transport?: TransportFactory | undefined;
  /** Replaces the network for all other calls. */
  otherServers?: Sender | undefined;
}

export type CallServer = ReturnType<typeof serverCaller>;

/**
 * Makes a client for servers that the routes file names by URL, such as a key server. It follows no
 * redirects, and needs no closing.
 */
export function serverCaller({ egress, trace, otherServers }: Outbound = {}, tls?: ConnectionOptions['tls']) {
  let connections = otherServers;
  return async (who: string, request: UrlRequest, timeout: number): Promise<WholeReply> => {
    // No keep-alive: a kept connection may close just as it is reused, and a call that spends a token cannot
    // be repeated.
    connections ??= new Connections({ keepAlive: 0, egress, tls });
    const deadline = new Deadline(timeout, trace?.());
    const headers = { 'user-agent': 'postern', ...request.headers };
    const reply = await sendTo(connections, who, { ...request, headers }, deadline);
    const tooLarge = () =>
      new GatewayError('upstream_failed', `${who} answered with more than ${MAX_BYTES} bytes.`);
    return { ...reply, body: await readBody(reply.body, { maxBytes: MAX_BYTES, deadline, tooLarge }) };
  };
}

/**
 * Makes a client for an upstream's token endpoint, whose certificate may come from the upstream's private
 * authority or a public one. Giving Node a `ca` replaces its default authorities, so the two are tried in
 * turn.
 */
export function tokenEndpointCaller(outbound: Outbound, tls: ConnectionOptions['tls']): CallServer {
  const withOwnTrust = serverCaller(outbound, tls);
  if (!tls?.ca) return withOwnTrust;
  const withDefaultTrust = serverCaller(outbound, { cert: tls.cert, key: tls.key });
  return async (who, request, timeout) => {
    try {
      return await withOwnTrust(who, request, timeout);
    } catch (error) {
      if (!isUnknownAuthority(error)) throw error;
      return withDefaultTrust(who, request, timeout);
    }
  };
}

function isUnknownAuthority(error: unknown): boolean {
  const cause = isGatewayError(error) ? error.extras.cause : undefined;
  // A wrong host name or date does not count, since other authorities would not fix it.
  return isCertificateRefused(cause) && /ISSUER|SELF_SIGNED|SIGNATURE/.test(codeOf(cause) ?? '');
}
