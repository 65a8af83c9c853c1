import { GatewayError } from '../../core/errors.ts';

const BEARER = /^bearer +/i;

export function bearerToken(authorization: string | undefined): string | undefined {
  const scheme = authorization && BEARER.exec(authorization);
  return (scheme && authorization.slice(scheme[0].length)) || undefined;
}

export function unauthenticated(detail: string, challenge?: string): GatewayError {
  const extras = challenge ? { headers: { 'www-authenticate': challenge } } : {};
  return new GatewayError('unauthenticated', detail, extras);
}

export function invalidToken(detail: string): GatewayError {
  return unauthenticated(detail, 'Bearer error="invalid_token"');
}
