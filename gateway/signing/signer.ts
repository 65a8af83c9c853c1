import { randomUUID } from 'node:crypto';
import { listRoutes } from '../config/suggest.ts';
import type { ParameterValues } from '../core/call.ts';
import type { Config, Parameter, RouteConfig } from '../core/config.ts';
import { type FieldError, GatewayError, invalidFields } from '../core/errors.ts';
import { parsePattern } from '../routing/pattern.ts';
import { encode, formatQuery, hasDotSegment, own } from '../routing/url.ts';
import { isParameterValue, parameterReader } from '../validation/parameters.ts';
import { REGISTERED_CLAIMS } from './claims.ts';
import { signToken } from './tokens.ts';

/** The default lifetime of a single-use URL. It needs one, since its use is remembered until it expires. */
const ONCE_LIFETIME = 3_600_000;

export interface SignOptions {
  /** The URL's lifetime in milliseconds; without it the URL never expires. */
  expires?: number | undefined;
  /**
   * Signs values even if they fail their schemas, for an operator who wants to see the gateway refuse them.
   */
  allowMisfits?: boolean | undefined;
}

/**
 * The path and query of a call to a route, with a token if the route is signed. It throws `invalid_request`
 * for values that the gateway would refuse.
 */
export async function signUrl(
  config: Config,
  keys: readonly string[],
  routeName: string,
  values: Record<string, unknown>,
  { expires, allowMisfits = false }: SignOptions = {},
): Promise<string> {
  const route = own(config.routes, routeName);
  if (!route) {
    throw new GatewayError(
      'invalid_request',
      `There is no route named "${routeName}". The routes are: ${listRoutes(config.routes)}.`,
    );
  }
  const { params, query } = checkValues(route, values, allowMisfits);
  const path = `${config.basePath}${fillPath(route.path, params)}` || '/';
  if (!route.signed) return [path, formatQuery(query)].filter(Boolean).join('?');

  const [key] = keys;
  if (!key) {
    throw new GatewayError(
      'invalid_request',
      'GATEWAY_SIGNING_KEY is not set. Make one with `postern keygen`.',
    );
  }
  const { once } = route.signed;
  const lifetime = expires ?? (once && ONCE_LIFETIME);
  const expiry = {
    ...(lifetime !== undefined && { exp: roundedExpiry(lifetime) }),
    ...(once && { jti: randomUUID() }),
  };
  return `${path}?token=${await signToken({ ...params, ...query, sub: route.signed.subject, ...expiry }, key)}`;
}

function checkValues(route: RouteConfig, values: Record<string, unknown>, allowMisfits: boolean) {
  const faults: FieldError[] = [];
  const given: ParameterValues = {};
  for (const [field, value] of Object.entries(values)) {
    if (value === undefined) continue;
    const declared = own(route.params, field) ?? (route.query && own(route.query, field));
    const reserved = field === '__proto__' || (route.signed && REGISTERED_CLAIMS.has(field));
    if (reserved || (route.query && !declared)) {
      faults.push({ in: 'query', field, message: `is not a parameter of the route "${route.name}"` });
    } else if (isParameterValue(value)) given[field] = value;
    else faults.push({ in: 'query', field, message: 'must be text, a number, a boolean or a list of those' });
  }
  const misfits: FieldError[] = [];
  const params = parameterReader(route.params, 'params')(given, misfits);
  const ofQuery = Object.fromEntries(
    Object.entries(given).filter(([name]) => !Object.hasOwn(route.params, name)),
  );
  const query = route.query
    ? parameterReader(asSigned(route, route.query), 'query')(given, misfits)
    : ofQuery;
  // A missing path parameter is always refused, since the shorter path could be another route's.
  const leavesGap = (misfit: FieldError) => misfit.in === 'params' && !Object.hasOwn(given, misfit.field);
  faults.push(...(allowMisfits ? misfits.filter(leavesGap) : misfits));
  if (faults.length > 0) throw invalidFields(faults);
  return misfits.length > 0 ? { params: given, query: ofQuery } : { params, query };
}

/**
 * The parameters as the signer checks them. Defaults are left out, since one in the token would fix an open
 * parameter. Open parameters are optional, since the browser may add them.
 */
function asSigned(route: RouteConfig, declared: Record<string, Parameter>): Record<string, Parameter> {
  const relax = (name: string, { schema: { default: fallback, ...schema }, required }: Parameter) => ({
    schema,
    required: required && fallback === undefined && !route.signed?.open.includes(name),
  });
  return Object.fromEntries(
    Object.entries(declared).map(([name, parameter]) => [name, relax(name, parameter)]),
  );
}

function fillPath(pattern: string, params: ParameterValues): string {
  const fill = parsePattern(pattern).map((segment) => {
    if (segment.kind === 'static') return `/${encode(segment.text)}`;
    const value = own(params, segment.name);
    if (value === undefined) return '';
    const pieces = segment.kind === 'dynamic' ? [String(value)] : String(value).split('/');
    const path = `/${pieces.map(encode).join('/')}`;
    if (pieces.includes('') || hasDotSegment(path)) {
      const message = 'must have no empty, "." or ".." segment';
      throw invalidFields([{ in: 'params', field: segment.name, message }]);
    }
    return path;
  });
  return fill.join('');
}

/**
 * An expiry time, rounded up by at most a twelfth of the lifetime so that pages rendered close together share
 * a URL.
 */
function roundedExpiry(lifetime: number): number {
  const step = Math.min(Math.max(1, Math.floor(lifetime / 12_000)), 86_400);
  return Math.ceil((Date.now() + lifetime) / 1000 / step) * step;
}
