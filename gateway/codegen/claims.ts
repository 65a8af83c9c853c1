import type { JsonSchema } from '../core/json.ts';
import { toSchema } from './inference/to-schema.ts';
import { isUnknown, mapType, NEVER, OPAQUE, objectOf, STRING, type Type } from './inference/type.ts';

const ANY_CLAIMS = objectOf(new Map([['sub', STRING]]), OPAQUE);

/**
 * The schema of the claims that a `signIn.user` of this type gives. Only an object signs a user in, and its
 * `sub` becomes a string.
 */
export function claimsSchema(user: Type): JsonSchema {
  const claims = mapType(user, (one) => {
    if (one.kind !== 'object') return isUnknown(one) ? [ANY_CLAIMS] : NEVER;
    const fields = new Map(one.fields()).set('sub', STRING);
    return [{ ...one, origin: undefined, fields: () => fields }];
  });
  return toSchema(claims);
}
