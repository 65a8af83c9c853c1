import { readRequestBody, requestTooLarge } from '../../core/body.ts';
import type { Call, Guard } from '../../core/call.ts';
import type { Limits, RouteConfig } from '../../core/config.ts';
import { GatewayError, invalidFields, messageOf } from '../../core/errors.ts';
import { isJsonType } from '../../core/json.ts';
import { parseJson } from '../../core/parse-json.ts';
import { header, isSafeMethod, mediaType } from '../../http/headers.ts';
import { bodyChecker } from '../../validation/body.ts';

/** Refuses a body that declares itself too large, and validates JSON where the route has a schema. */
export function bodyGuard({ body: { schema, maxSize } }: RouteConfig, limits: Limits): Guard {
  if (!schema) {
    return (call) => {
      if (call.incoming.openBody && Number(call.headers['content-length']) > maxSize)
        throw requestTooLarge(maxSize);
      return undefined;
    };
  }
  const faultsIn = bodyChecker(schema);
  const validate = async (call: Call) => {
    requireJson(call);
    const bytes = await readRequestBody(call, Math.min(maxSize, limits.json));
    try {
      call.json = parseJson(bytes, limits.jsonDepth, { uniqueKeys: true });
    } catch (error) {
      throw invalidFields([{ in: 'body', field: '', message: messageOf(error) }]);
    }
    const faults = faultsIn(call.json, bytes.length);
    if (faults.length > 0) throw invalidFields(faults);
    return undefined;
  };
  return (call) => {
    const mayBeEmpty = isSafeMethod(call.method) || call.method === 'DELETE';
    return mayBeEmpty && !call.incoming.openBody ? undefined : validate(call);
  };
}

function requireJson({ headers, incoming }: Call): void {
  if (!incoming.openBody) throw invalidFields([{ in: 'body', field: '', message: 'is required' }]);
  // Under another charset or coding, the upstream would read other JSON than was validated.
  const charsets = header(headers, 'content-type')?.matchAll(/charset\s*=\s*"?([^\s";]*)/gi) ?? [];
  if (!isJsonType(mediaType(headers)) || [...charsets].some(([, name = '']) => !/^utf-?8$/i.test(name))) {
    throw new GatewayError('unsupported_media', 'The body must be sent as application/json, in UTF-8.');
  }
  if ((header(headers, 'content-encoding') ?? 'identity') !== 'identity') {
    throw new GatewayError('unsupported_media', 'The body must not be compressed.');
  }
}
