import type { User } from '../../core/call.ts';
import { GatewayError } from '../../core/errors.ts';
import { ExactNumber, stringifyJson } from '../../core/exact-number.ts';
import { type Data, isMapping } from '../../core/json.ts';
import { own } from '../../routing/url.ts';
import type { RouteAuth } from './settings.ts';

type Claims = User['claims'];

/** What RFC 6750 lets the `scope` of a challenge hold. */
const QUOTABLE = /^[ !#-[\]-~]+$/;

/** Gives a check that throws `forbidden` unless the claims hold all that the route asks for. */
export function permissionCheck({ scopes, claims: required, provider }: RouteAuth): (claims: Claims) => void {
  const requirements = Object.entries(required);
  const scope = scopes.join(' ');
  const challenge = `Bearer error="insufficient_scope"${QUOTABLE.test(scope) ? `, scope="${scope}"` : ''}`;
  const extras = provider.kind === 'jwt' ? { headers: { 'www-authenticate': challenge } } : {};

  return (claims) => {
    if (scopes.length > 0) {
      const granted = [...scopesIn(claims.scope), ...scopesIn(claims.scp)];
      const lacking = scopes.filter((name) => !granted.includes(name));
      if (lacking.length > 0) {
        const detail = `This route needs the scope ${lacking.join(' and ')}.`;
        const evidence = `The user's scopes are ${stringifyJson(granted)}.`;
        throw new GatewayError('forbidden', detail, { ...extras, evidence });
      }
    }
    for (const [name, accepted] of requirements) {
      // The routes file keeps a number that a double cannot hold as its digits.
      const held = [claimAt(claims, name)]
        .flat()
        .map((value) => (value instanceof ExactNumber ? String(value) : value));
      if (!accepted.some((wanted) => held.includes(wanted))) {
        const evidence = `The route accepts ${stringifyJson(accepted)}. ${describeClaim(claims, name)}`;
        throw new GatewayError('forbidden', `The caller's ${name} claim does not allow this route.`, {
          evidence,
        });
      }
    }
  };
}

function describeClaim(claims: Claims, name: string): string {
  const value = claimAt(claims, name);
  if (value !== undefined) return `The user has ${stringifyJson({ [name]: value })}.`;
  return `The user has no such claim, only ${stringifyJson(Object.keys(claims))}.`;
}

function scopesIn(claim: Data | undefined): Data[] {
  if (typeof claim === 'string') return claim.split(' ');
  return Array.isArray(claim) ? claim : [];
}

/** The whole name is tried first: `https://example.com/roles` is one claim, `realm_access.roles` a path. */
function claimAt(claims: Claims, name: string): Data | undefined {
  if (Object.hasOwn(claims, name)) return claims[name];
  let value: Data | undefined = claims;
  for (const key of name.split('.')) value = isMapping(value) ? own(value, key) : undefined;
  return value;
}
