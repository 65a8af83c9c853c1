import { codeOf, GatewayError, isGatewayError, messageOf } from '../core/errors.ts';

const NEVER_CONNECTED = new Map([
  ['ECONNREFUSED', 'refused the connection'],
  ['ENOTFOUND', 'has a name that does not resolve'],
  ['EAI_AGAIN', 'has a name that could not be looked up'],
  ['EHOSTUNREACH', 'is unreachable'],
  ['ENETUNREACH', 'is unreachable'],
  ['UND_ERR_CONNECT_TIMEOUT', 'did not accept the connection in time'],
]);
/** The code of a request that the egress proxy did not pass on. */
export const NOT_PROXIED = 'POSTERN_NOT_PROXIED';
export const MAX_REPLY_HEADERS = 64 * 1024;
const DROPPED = new Set(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE']);

/** Turns a network error into a 502 whose message names no address. `who` starts the message. */
export function transportFailure(who: string, cause: unknown): GatewayError {
  if (isGatewayError(cause)) return cause;
  const code = codeOf(cause) ?? '';
  let what = NEVER_CONNECTED.get(code) ?? 'did not answer with valid HTTP';
  if (DROPPED.has(code)) what = 'closed the connection before it had answered';
  else if (code === NOT_PROXIED) what = `was not reached: ${messageOf(cause)}`;
  else if (code === 'ETIMEDOUT')
    what = neverSent(cause) ? 'did not accept the connection in time' : 'stopped responding';
  else if (code === 'UND_ERR_HEADERS_OVERFLOW') what = `sent more than ${MAX_REPLY_HEADERS} bytes of headers`;
  else if (/CERT|SSL|TLS|SIGNATURE/.test(code)) what = `failed the TLS check (${code})`;
  return new GatewayError('upstream_failed', `${who} ${what}.`, { cause });
}

/** Whether no byte of the request can have reached the upstream. */
export function neverSent(cause: unknown): boolean {
  const code = codeOf(cause) ?? '';
  // Node gathers the failures of a name's several addresses into one error.
  const whileDialling = cause instanceof AggregateError || Object(cause).syscall === 'connect';
  return whileDialling || NEVER_CONNECTED.has(code) || code === NOT_PROXIED || isCertificateRefused(cause);
}

/** Whether the gateway did not accept the server's certificate, and so sent nothing. */
export function isCertificateRefused(cause: unknown): boolean {
  return /CERT_|_CERT$|LEAF_SIGNATURE|CERT_IN_CHAIN/.test(codeOf(cause) ?? '');
}

/** Whether the upstream's connection ended in the middle of a body. */
export function closedMidBody(cause: unknown): boolean {
  const code = codeOf(cause) ?? '';
  return DROPPED.has(code) || code === 'UND_ERR_RES_CONTENT_LENGTH_MISMATCH';
}

/** Whether an error may come from a kept-alive connection that the upstream closed just as it was reused. */
export function closedWhileIdle(cause: unknown): boolean {
  if (!(cause instanceof Error) || !DROPPED.has(codeOf(cause) ?? '')) return false;
  const socket = 'socket' in cause && typeof cause.socket === 'object' ? cause.socket : null;
  const neverUsed = socket !== null && 'bytesRead' in socket && socket.bytesRead === 0;
  return !neverUsed;
}
