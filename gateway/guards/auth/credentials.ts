import type { HeaderMap } from '../../core/call.ts';
import { GatewayError } from '../../core/errors.ts';

const BEARER = /^bearer +/i;

export function bearerToken(authorization: string | undefined): string | undefined {
  const scheme = authorization && BEARER.exec(authorization);
  return (scheme && authorization.slice(scheme[0].length)) || undefined;
}

/** The first cookie of that name, which browsers make the one with the most specific path. */
export function cookieValue(headers: HeaderMap, name: string): string | undefined {
  const { cookie = '' } = headers;
  for (const pair of (Array.isArray(cookie) ? cookie.join(';') : cookie).split(';')) {
    const equals = pair.indexOf('=');
    if (equals === -1 || pair.slice(0, equals).trim() !== name) continue;
    const value = pair.slice(equals + 1).trim();
    return (value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value) || undefined;
  }
  return undefined;
}

export function unauthenticated(detail: string, challenge?: string): GatewayError {
  const extras = challenge ? { headers: { 'www-authenticate': challenge } } : {};
  return new GatewayError('unauthenticated', detail, extras);
}

export function invalidToken(detail: string): GatewayError {
  return unauthenticated(detail, 'Bearer error="invalid_token"');
}
