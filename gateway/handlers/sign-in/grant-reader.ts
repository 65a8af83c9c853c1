import type { Call } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { GatewayError } from '../../core/errors.ts';
import { ExactNumber } from '../../core/exact-number.ts';
import { type Data, isMapping } from '../../core/json.ts';
import { parseJson } from '../../core/parse-json.ts';
import { toText } from '../../core/template.ts';
import type { Given } from '../../functions/invocation.ts';
import { compileJson } from '../../functions/logic.ts';
import type { FunctionServices } from '../../functions/place.ts';
import { expiryOf } from '../../guards/auth/login/token-claims.ts';
import type { Grant } from '../../guards/auth/session/grant.ts';
import { inputFor, type SignInConfig } from './settings.ts';

/** The most JSON that one of `signIn`'s values may be. The store keeps it, and every request reads it. */
const MAX_VALUE = 16 * 1024;
const FITS_A_HEADER = /^[!-~]([ -~]*[!-~])?$/;

type Key = 'user' | 'token' | 'refreshToken' | 'expiresIn';

/** The error for an unusable value. It never shows the value, which could be a token. */
export const unusable = (key: string, fault: string) =>
  new GatewayError('upstream_failed', `The route's ${key} ${fault}.`);

/** Runs `signIn`'s expressions on a reply. Each value is null where there is none. */
export function grantReader(route: RouteConfig, signIn: SignInConfig, services: FunctionServices) {
  const compile = (key: Key) => {
    const place = { route, what: `The route's signIn.${key}`, input: inputFor(route.handler.kind) };
    const logic = signIn[key];
    const evaluate = logic === undefined ? undefined : compileJson(logic, place, services);
    return async (call: Call, given: Given): Promise<Data> => {
      if (!evaluate) return null;
      const json = await evaluate(call, given);
      if (json.length > MAX_VALUE) throw unusable(`signIn.${key}`, `gave more than ${MAX_VALUE} bytes`);
      return parseJson(json, services.limits.jsonDepth);
    };
  };
  const [user, token] = [compile('user'), compile('token')];
  const [refreshToken, expiresIn] = [compile('refreshToken'), compile('expiresIn')];

  /** `askedAt` is when the backend was asked, which is the earliest that its token's life can have begun. */
  return async (call: Call, given: Given, askedAt: number): Promise<Grant> => {
    const claims = claimsIn(await user(call, given));
    const accessToken = tokenIn(await token(call, given), 'token');
    const lifetime = secondsIn(await expiresIn(call, given));
    return {
      claims,
      token: accessToken,
      refreshToken: tokenIn(await refreshToken(call, given), 'refreshToken'),
      issuedAt: askedAt,
      expiresAt: lifetime === undefined ? expiryOf(accessToken) : askedAt + lifetime * 1000,
    };
  };
}

function claimsIn(value: Data): Grant['claims'] {
  // JSONata makes `{}` of an object whose values are all missing.
  const isNobody = value === null || value === false || (isMapping(value) && Object.keys(value).length === 0);
  if (isNobody) return undefined;
  if (!isMapping(value)) throw unusable('signIn.user', 'must give an object of claims');
  const { sub } = value;
  const isName = typeof sub === 'string' || typeof sub === 'number' || sub instanceof ExactNumber;
  if (!isName || sub === '') throw unusable('signIn.user', 'gave claims with no text or number as "sub"');
  return { ...value, sub: toText(sub) };
}

function tokenIn(value: Data, key: Key): string | undefined {
  if (value === null || value === '') return undefined;
  if (typeof value === 'string' && FITS_A_HEADER.test(value)) return value;
  throw unusable(`signIn.${key}`, 'must give text in printable ASCII');
}

function secondsIn(value: Data): number | undefined {
  if (value === null) return undefined;
  const seconds = typeof value === 'string' || typeof value === 'number' ? Number(value) : Number.NaN;
  if (seconds > 0 && Number.isFinite(seconds * 1000)) return seconds;
  throw unusable('signIn.expiresIn', 'must give a number of seconds above 0');
}
