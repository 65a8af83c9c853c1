import type { Call } from '../core/call.ts';
import { commaList, header } from './headers.ts';

/**
 * A forwarding header, if a trusted proxy sent it. Behind several proxies it is a list, with the browser's
 * value first.
 */
function forwarded({ proxied, headers }: Call, name: string): string | undefined {
  return proxied ? header(headers, name) : undefined;
}

const ownScheme = ({ incoming }: Call) => (incoming.encrypted ? 'https' : 'http');

/** The host that the browser asked for. */
export function publicHost(call: Call): string | undefined {
  return commaList(forwarded(call, 'x-forwarded-host'))[0] ?? header(call.headers, 'host');
}

/** The scheme that the browser used. */
export function publicScheme(call: Call): string {
  return commaList(forwarded(call, 'x-forwarded-proto'))[0] ?? ownScheme(call);
}

/** The `X-Forwarded-Host` for an upstream. A trusted proxy's list is forwarded whole. */
export function hostToForward(call: Call): string | undefined {
  return forwarded(call, 'x-forwarded-host') ?? header(call.headers, 'host');
}

/** The `X-Forwarded-Proto` for an upstream. */
export function schemeToForward(call: Call): string {
  return forwarded(call, 'x-forwarded-proto') ?? ownScheme(call);
}
