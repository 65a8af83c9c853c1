import type { Reply } from '../core/call.ts';
import { isJsonType } from '../core/json.ts';
import type { RecordedRequest } from '../core/recorder.ts';
import { isSecretName } from '../core/secret-names.ts';
import { MASK } from '../core/secrets.ts';
import type { AboutCall } from '../core/trace.ts';
import { mediaType } from '../http/headers.ts';
import { formatQuery } from '../routing/url.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import { contentOf, peek } from './bodies.ts';
import { type Redactor, withoutLastWord } from './redactor.ts';

const WITHHELD = '(not shown, since it could repeat a secret of a request that could not be searched)';

export function nameOfCall(about: AboutCall | undefined): string {
  if (!about) return 'a URL';
  const { upstream, step, resends } = about;
  const name = step ? `${upstream} for ${step}` : upstream;
  return resends > 0 ? `${name}, attempt ${resends + 1}` : name;
}

/** Describes a call for the timeline, and teaches the redactor the call's secrets. */
export function describeRequest(
  { method, origin, path, headers, body }: RecordedRequest,
  upstream: UpstreamConfig | undefined,
  redactor: Redactor,
): { place: string; sent: string } {
  const { headers: ownHeaders = {}, query: ownQuery = {} } = upstream ?? {};
  for (const value of [ownHeaders, ownQuery].flatMap(Object.values))
    redactor.learnIfDistinctive(String(value));
  redactor.learnFromHeaders(headers);
  redactor.learnFromQuery(path.split('?')[1] ?? '');

  const lines = Object.entries(headers).flatMap(([name, value]) => {
    const isSecret = Object.hasOwn(ownHeaders, name) || isSecretName(name, 'header');
    return value === undefined ? [] : `${name}: ${isSecret ? MASK : value}`;
  });
  if (body && !(Buffer.isBuffer(body) && body.length === 0)) {
    const content = Buffer.isBuffer(body) ? contentOf(body, headers) : undefined;
    redactor.learnFromSent(content, mediaType(headers));
    lines.push('', typeof content === 'object' ? redactor.excerpt(content) : '(a body that is not JSON)');
  }

  const hiddenQuery = Object.keys(ownQuery).map((name) => `${name}=${MASK}`);
  const shownPath = path.replace(formatQuery(ownQuery), () => hiddenQuery.join('&'));
  return { place: `${method} ${origin}${shownPath}`, sent: lines.join('\n') };
}

/** Returns an excerpt of the reply's body, and the reply to use in place of the original. */
export async function describeReply(
  received: Reply,
  redactor: Redactor,
): Promise<{ reply: Reply; value: string | undefined }> {
  const hasFailed = received.status >= 400;
  const type = mediaType(received.headers);
  if (hasFailed && redactor.hasMissedSome) return { reply: received, value: WITHHELD };
  // Any other stream may be events or a socket, which must not be held up.
  if (!hasFailed && !isJsonType(type) && !Buffer.isBuffer(received.body))
    return { reply: received, value: `(a stream of ${type || 'bytes'})` };

  const { reply, bytes, isWhole } = await peek(received);
  const content = contentOf(bytes, reply.headers);
  if (content === undefined)
    return { reply, value: bytes.length > 0 ? `(${bytes.length} bytes)` : undefined };
  redactor.learnFromValue(content);
  if (typeof content !== 'string') return { reply, value: redactor.excerpt(content) };
  return { reply, value: redactor.excerptOfText(isWhole ? content : withoutLastWord(content)) };
}
