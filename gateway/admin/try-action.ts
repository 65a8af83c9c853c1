import { validateHeaderName, validateHeaderValue } from 'node:http';
import { z } from 'zod';
import type { CacheResult, Call, HeaderMap, Reply } from '../core/call.ts';
import { invalidFields } from '../core/errors.ts';
import { jsonReply } from '../core/json.ts';
import { without } from '../http/headers.ts';
import type { Timeline } from '../recording/timeline.ts';
import { read } from './actions.ts';
import { type OpenTrial, runTrial, shownHeaders } from './trial.ts';

const MAX_BODY = 1024 * 1024;
/** Headers of the console's own request that the tried request does not inherit. It does inherit cookies and origin. */
const NOT_PASSED_ON = new Set([
  'authorization',
  'accept',
  'content-type',
  'cache-control',
  'pragma',
  'expect',
]);

const TryRequest = z.strictObject({
  method: z.string().regex(/^[A-Z-]{1,20}$/),
  url: z.string().startsWith('/'),
  headers: z.record(z.string(), z.string()).default({}),
  body: z.string().optional(),
});

export type TryRequest = z.infer<typeof TryRequest>;

export interface TryAnswer {
  status: number;
  headers: [name: string, value: string][];
  /** In base64. */
  body: string;
  isWhole: boolean;
  cacheResult?: CacheResult | undefined;
  timeline: Timeline;
}

/** Runs a request as if the operator's browser had sent it, without the admin token, and answers with its record. */
export async function tryRequest(call: Call, open: OpenTrial): Promise<Reply> {
  const { method, url, headers, body } = await read(
    call,
    TryRequest,
    '{"method":"GET","url":"/api/…"}',
    MAX_BODY,
  );
  const { peer, encrypted } = call.incoming;
  const own = without(call.incoming.headers, (name) => NOT_PASSED_ON.has(name));
  const request = { method, url, headers: { ...own, ...checked(headers) }, body, peer, encrypted };
  // The tried request ends with its route's timeout, or when the operator disconnects.
  call.deadline.pause();
  const trial = await runTrial(open, request, call.deadline);

  // The browser gets the cookies, so that a tried sign-in works. The page's script does not.
  call.forReply.cookies.push(...[trial.headers['set-cookie'] ?? []].flat());
  const answer: TryAnswer = {
    status: trial.status,
    headers: shownHeaders(trial.headers),
    body: trial.body.toString('base64'),
    isWhole: trial.isWhole,
    cacheResult: trial.cacheResult,
    timeline: trial.timeline,
  };
  return jsonReply(answer);
}

function checked(headers: Record<string, string>): HeaderMap {
  const entries = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value] as const);
  try {
    for (const [name, value] of entries) {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    }
  } catch {
    throw invalidFields([{ in: 'body', field: 'headers', message: 'must be valid names and values' }]);
  }
  return Object.fromEntries(entries);
}
