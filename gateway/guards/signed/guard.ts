import type { Call, Guard, ParameterValues } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { digest } from '../../core/digest.ts';
import { GatewayError, invalidFields } from '../../core/errors.ts';
import { andThen } from '../../core/sequence.ts';
import { snapped } from '../../routing/snap.ts';
import { own, parseQuery } from '../../routing/url.ts';
import { type Grant, invalidSignature, type VerifyToken } from '../../signing/tokens.ts';
import type { OnceStore } from '../../store/types.ts';
import { mustBeOneOf } from '../../validation/schemas.ts';

type Signed = NonNullable<RouteRules['signed']>;

/** Verifies a signed URL. The query becomes the token's claims, plus any `open` parameters that the token omits. */
export function signatureGuard(route: RouteRules, signed: Signed, verify: VerifyToken): Guard {
  const pathNames = Object.keys(route.params);
  const open = signed.open.map((name) => ({ name, allowed: route.query?.[name]?.plainValues?.map(String) }));

  const apply = (call: Call, plain: ParameterValues, grant: Grant): undefined => {
    if (grant.subject !== signed.subject) throw invalidSignature('was made for another route');
    for (const name of pathNames) {
      if (String(own(grant.parameters, name) ?? '') !== (own(call.verified.params, name) ?? '')) {
        throw invalidSignature(`was made for another value of "${name}"`);
      }
    }
    const query: ParameterValues = {};
    for (const name in grant.parameters) {
      const value = grant.parameters[name];
      if (value !== undefined && !pathNames.includes(name)) query[name] = value;
    }
    for (const { name, allowed } of open) {
      const value = own(plain, name);
      if (value === undefined || Object.hasOwn(query, name)) continue;
      if (allowed && !allowed.includes(String(value))) {
        throw invalidFields([{ in: 'query', field: name, message: mustBeOneOf(allowed) }]);
      }
      query[name] = value;
    }
    if (signed.once && (!grant.id || grant.expiresAt === undefined))
      throw invalidSignature('needs "exp" and "jti", since it works only once');
    call.verified.query = query;
    call.verified.signedUrl = { id: grant.id && `${signed.subject} ${grant.id}`, expiresAt: grant.expiresAt };
    return undefined;
  };

  return (call) => {
    const plain = snapped(parseQuery(call.verified.search), route.query);
    const token = own(plain, 'token');
    if (!token)
      throw new GatewayError('signature_missing', 'This route needs a signed URL, with a token parameter.');
    if (typeof token !== 'string') throw invalidSignature('is given more than once');
    return andThen(verify(token), (grant) => apply(call, plain, grant));
  };
}

/** A used token is remembered this long past its expiry, since another node's clock may be behind. */
const CLOCK_SLACK = 60_000;

export function onceGuard(store: OnceStore): Guard {
  return ({ verified, forReply }) => {
    const { id = '', expiresAt = 0 } = verified.signedUrl ?? {};
    return andThen(store.claim(digest(id), expiresAt - Date.now() + CLOCK_SLACK), (isFirst) => {
      if (!isFirst) throw new GatewayError('signature_used', 'This signed URL has been used already.');
      forReply.headers['cache-control'] = 'no-store';
      verified.signedUrl = { id, expiresAt, isUsedUp: true };
      return undefined;
    });
  };
}
