import { isUtf8 } from 'node:buffer';
import { readBody } from '../../core/body.ts';
import type { BufferShare } from '../../core/buffers.ts';
import type { HeaderMap, MaybePromise, Reply, WholeReply } from '../../core/call.ts';
import type { Limits } from '../../core/config.ts';
import type { Deadline } from '../../core/deadline.ts';
import { type ErrorSource, GatewayError, messageOf, noteSource } from '../../core/errors.ts';
import type { Data } from '../../core/json.ts';
import { parseJson } from '../../core/parse-json.ts';
import { decodeUnlessAccepted } from '../../http/encoding.ts';
import { header } from '../../http/headers.ts';

/**
 * Makes a reader that buffers and parses an upstream's replies for a step or a shape. `purpose` goes into
 * each error message, and reads like `to the step "place"`.
 */
export function replyReader(upstream: string, purpose: string, limits: Limits) {
  return readerOf(`The reply of the upstream "${upstream}" ${purpose}`, limits, {
    upstream,
    isUnusableReply: true,
  });
}

/** Makes a reader that buffers and parses any reply. Its error messages start with `subject`. */
export function readerOf(subject: string, { json: maxBytes, jsonDepth }: Limits, source: ErrorSource = {}) {
  const unusable = (fault: string, cause?: unknown) =>
    noteSource(new GatewayError('upstream_failed', `${subject} ${fault}.`, { cause }), source);

  return {
    unusable,

    /** Returns the reply decompressed and buffered. Its bytes are counted in `buffers`. */
    whole(received: Reply, deadline: Deadline, buffers?: BufferShare): MaybePromise<WholeReply> {
      const { status, headers, body } = decodeUnlessAccepted(received);
      if (Buffer.isBuffer(body) && body.length <= maxBytes) {
        const refusal = buffers?.take(body.length);
        if (refusal) throw refusal;
        return { status, headers, body };
      }
      const tooLarge = () => unusable(`is over the limit of ${maxBytes} bytes for JSON`);
      const expected = Number(header(headers, 'content-length')) || 0;
      return readBody(body, { maxBytes, deadline, tooLarge, buffers, expected }).then(
        (bytes) => ({ status, headers, body: bytes }),
        (error: GatewayError) => {
          const { cause } = error.extras;
          throw cause ? unusable('was cut short or corrupt', cause) : error;
        },
      );
    },

    /** Parses the body as JSON. An empty body gives null. */
    json(reply: WholeReply): Data {
      const { body } = reply;
      if (body.length < 8 && body.toString().trim() === '') return null;
      try {
        return parseJson(inDeclaredCharset(reply) ?? body, jsonDepth);
      } catch (error) {
        throw unusable(messageOf(error));
      }
    },

    text(reply: WholeReply): string | null {
      return reply.status === 204 ? null : (inDeclaredCharset(reply) ?? new TextDecoder().decode(reply.body));
    },
  };
}

/** Whether a body that `json` has accepted is a list or an object in plain UTF-8, with no byte order mark. */
export function isEmbeddable({ headers, body }: WholeReply): boolean {
  const first = body.toString('latin1', 0, 1);
  return (first === '{' || first === '[') && otherCharset(headers) === undefined;
}

/** The charset that a reply declares, unless that is UTF-8. */
function otherCharset(headers: HeaderMap): string | undefined {
  return /;\s*charset\s*=\s*"?(?!utf-?8\b)([\w:.-]+)/i.exec(header(headers, 'content-type') ?? '')?.[1];
}

/** Decodes a body in the charset that it declares. Returns undefined if it should be read as UTF-8. */
function inDeclaredCharset({ headers, body }: WholeReply): string | undefined {
  const charset = otherCharset(headers);
  if (!charset) return undefined;
  try {
    const decoder = new TextDecoder(charset);
    // Many servers declare Latin-1 by default but send UTF-8. Real Latin-1 text is hardly ever valid UTF-8.
    return decoder.encoding === 'windows-1252' && isUtf8(body) ? undefined : decoder.decode(body);
  } catch {
    return undefined;
  }
}
