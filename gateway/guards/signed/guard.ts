import type { Call, Guard, ParameterValues } from '../../core/call.ts';
import type { RouteConfig } from '../../core/config.ts';
import { GatewayError, invalidFields } from '../../core/errors.ts';
import { andThen } from '../../core/sequence.ts';
import { own, parseQuery } from '../../routing/url.ts';
import type { Grant, TokenVerifier } from '../../signing/tokens.ts';
import { invalidSignature } from '../../signing/tokens.ts';
import { mustBeOneOf } from '../../validation/schemas.ts';

type Signed = NonNullable<RouteConfig['signed']>;

/** Replaces the query with the token's claims, plus the open parameters that the token leaves free. */
export function signatureGuard(route: RouteConfig, signed: Signed, verifier: TokenVerifier): Guard {
  const pathNames = Object.keys(route.params);
  const open = signed.open.map((name) => ({ name, allowed: route.query?.[name]?.plainValues?.map(String) }));

  const apply = (call: Call, plain: ParameterValues, grant: Grant): undefined => {
    if (grant.subject !== signed.subject) throw invalidSignature('was made for another route');
    for (const name of pathNames) {
      if (String(own(grant.parameters, name) ?? '') !== (own(call.params, name) ?? '')) {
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
    call.query = query;
    call.expiresAt = grant.expiresAt;
    return undefined;
  };

  return (call) => {
    const plain = parseQuery(call.search);
    const token = own(plain, 'token');
    if (!token)
      throw new GatewayError('signature_missing', 'This route needs a signed URL, with a token parameter.');
    if (typeof token !== 'string') throw invalidSignature('is given more than once');
    return andThen(verifier.verify(token), (grant) => apply(call, plain, grant));
  };
}
