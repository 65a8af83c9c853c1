import { readRequestBody, requestTooLarge } from '../../core/body.ts';
import type { Call, Guard } from '../../core/call.ts';
import type { RouteRules } from '../../core/config.ts';
import { GatewayError, invalidFields, messageOf } from '../../core/errors.ts';
import { isJsonType } from '../../core/json.ts';
import { parseJson } from '../../core/parse-json.ts';
import type { WorkServices } from '../../core/work-services.ts';
import { header, isSafeMethod, mediaType } from '../../http/headers.ts';
import { bodyChecker } from '../../validation/body.ts';

/** Refuses a body that declares itself too large, and validates JSON where the route has a schema. */
export function bodyGuard(route: RouteRules, services: WorkServices): Guard {
  const { schema, maxSize } = route.body;
  const { limits } = services;
  if (!schema) {
    return (call) => {
      const declaresTooMuch = Number(call.headers['content-length']) > maxSize;
      if (call.incoming.openBody && declaresTooMuch) throw requestTooLarge(maxSize);
      return undefined;
    };
  }
  const faultsIn = bodyChecker(schema);
  const work = services.workFor(route);

  const parse = (bytes: Buffer) => {
    try {
      return parseJson(bytes, limits.jsonDepth, { uniqueKeys: true });
    } catch (error) {
      throw invalidFields([{ in: 'body', field: '', message: messageOf(error) }]);
    }
  };

  const validate = (call: Call, bytes: Buffer) => {
    // The parsed body stays on the call, so its memory is counted until the request ends.
    const held = services.holdMemory();
    call.buffers.attach(held);
    call.verified.json = held.parse(bytes.length, () => parse(bytes));
    const faults = faultsIn(call.verified.json, bytes.length);
    if (faults.length > 0) throw invalidFields(faults);
    return undefined;
  };

  const readAndValidate = async (call: Call) => {
    requireJson(call);
    work.admit(call.deadline);
    const bytes = await readRequestBody(call, Math.min(maxSize, limits.json));
    return work.run(call, () => validate(call, bytes));
  };

  return (call) => {
    const mayBeEmpty = isSafeMethod(call.method) || call.method === 'DELETE';
    return mayBeEmpty && !call.incoming.openBody ? undefined : readAndValidate(call);
  };
}

function requireJson({ headers, incoming }: Call): void {
  if (!incoming.openBody) throw invalidFields([{ in: 'body', field: '', message: 'is required' }]);
  // With another charset or a content coding, the upstream could read different JSON from what was validated.
  const charsets = header(headers, 'content-type')?.matchAll(/charset\s*=\s*"?([^\s";]*)/gi) ?? [];
  const isUtf8 = [...charsets].every(([, name = '']) => /^utf-?8$/i.test(name));
  if (!isJsonType(mediaType(headers)) || !isUtf8) {
    throw new GatewayError('unsupported_media', 'The body must be sent as application/json, in UTF-8.');
  }
  if ((header(headers, 'content-encoding') ?? 'identity') !== 'identity') {
    throw new GatewayError('unsupported_media', 'The body must not be compressed.');
  }
}
