import { z } from 'zod';
import { routeSubject, tagSubject } from '../cache/subjects.ts';
import { listRoutes } from '../config/suggest.ts';
import { parseDuration } from '../config/values.ts';
import { readRequestBody } from '../core/body.ts';
import type { Call, Reply } from '../core/call.ts';
import { GatewayError, invalidFields, messageOf } from '../core/errors.ts';
import { jsonReply, parseJson } from '../core/json.ts';
import type { Version } from '../runtime/live-config.ts';
import { signUrl } from '../signing/signer.ts';
import { EVERYTHING } from '../store/types.ts';

const MAX_BODY = 64 * 1024;

const PurgeRequest = z.union([
  z.strictObject({ tag: z.string().min(1) }),
  z.strictObject({ route: z.string() }),
  z.strictObject({ all: z.literal(true) }),
]);

const SignRequest = z.strictObject({
  route: z.string(),
  values: z.record(z.string(), z.unknown()).default({}),
  expires: z.string().optional(),
});

export async function purge(call: Call, { config, services: { store } }: Version): Promise<Reply> {
  const what = await read(call, PurgeRequest, '{"tag":"…"}, {"route":"…"} or {"all":true}');
  if ('route' in what && !Object.hasOwn(config.routes, what.route)) {
    const message = `must be one of the routes: ${listRoutes(config.routes)}`;
    throw invalidFields([{ in: 'body', field: 'route', message }]);
  }
  const subject =
    'tag' in what ? tagSubject(what.tag) : 'route' in what ? routeSubject(what.route) : EVERYTHING;
  if (!(await store.purges.purge([subject]))) {
    const detail = 'Redis is away, so only this node has purged. It will tell the others when Redis returns.';
    throw new GatewayError('store_unavailable', detail, { retryAfter: 1000 });
  }
  return jsonReply({ purged: what, scope: store.state() === 'memory' ? 'node' : 'cluster' });
}

export async function sign(call: Call, { config, signingKeys }: Version): Promise<Reply> {
  const { route, values, expires } = await read(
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
  return jsonReply({ url: await signUrl(config, signingKeys, route, values, { expires: lifetime }) });
}

async function read<T>(call: Call, schema: z.ZodType<T>, example: string): Promise<T> {
  const bytes = await readRequestBody(call, MAX_BODY);
  try {
    return schema.parse(parseJson(bytes, 8));
  } catch {
    throw invalidFields([{ in: 'body', field: '', message: `must be JSON like ${example}` }]);
  }
}
