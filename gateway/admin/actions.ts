import { z } from 'zod';
import { isPurgeRequest, purgeOnRequest } from '../cache/purge-request.ts';
import { parseDuration } from '../config/values.ts';
import { readRequestBody } from '../core/body.ts';
import type { Call, Reply } from '../core/call.ts';
import { invalidFields, messageOf } from '../core/errors.ts';
import { jsonReply } from '../core/json.ts';
import { parseJson } from '../core/parse-json.ts';
import type { PurgeRequest } from '../public/purge.ts';
import type { Version } from '../runtime/live-config.ts';
import { signUrl } from '../signing/signer.ts';

const MAX_BODY = 64 * 1024;

const PurgeBody = z.custom<PurgeRequest>((body) => isPurgeRequest(body) && Object.keys(body).length === 1);

const SignRequest = z.strictObject({
  route: z.string(),
  values: z.record(z.string(), z.unknown()).default({}),
  expires: z.string().optional(),
  allowMisfits: z.boolean().optional(),
});

export async function purge(call: Call, { config, services: { store } }: Version): Promise<Reply> {
  const what = await read(call, PurgeBody, '{"tag":"…"}, {"route":"…"} or {"all":true}');
  return jsonReply(await purgeOnRequest(what, config.routes, store));
}

export async function sign(call: Call, { config, signingKeys }: Version): Promise<Reply> {
  const { route, values, expires, allowMisfits } = await read(
    call,
    SignRequest,
    '{"route":"…","values":{…},"expires":"1h"}',
  );
  let lifetime: number | undefined;
  try {
    lifetime = expires ? parseDuration(expires) : undefined;
  } catch (error) {
    throw invalidFields([
      { in: 'body', field: 'expires', message: `is not a duration: ${messageOf(error)}` },
    ]);
  }
  return jsonReply({
    url: await signUrl(config, signingKeys, route, values, { expires: lifetime, allowMisfits }),
  });
}

/** An action's JSON body. */
export async function read<T>(
  call: Call,
  schema: z.ZodType<T>,
  example: string,
  maxBytes = MAX_BODY,
): Promise<T> {
  const bytes = await readRequestBody(call, maxBytes);
  try {
    return schema.parse(parseJson(bytes, 8));
  } catch {
    throw invalidFields([{ in: 'body', field: '', message: `must be JSON like ${example}` }]);
  }
}
