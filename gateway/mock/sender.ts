import { finished } from 'node:stream/promises';
import type { SchemaFiles } from '../config/schema-files.ts';
import { EMPTY } from '../core/body.ts';
import type { Reply } from '../core/call.ts';
import { GatewayError, messageOf } from '../core/errors.ts';
import { jsonReply } from '../core/json.ts';
import { remembered } from '../core/remembered.ts';
import type { OutboundRequest, Sender } from '../upstream/transport.ts';
import { OpenApiFile } from '../validation/openapi-file.ts';
import { type MockedOperation, operationsOf } from './operations.ts';
import { MockReplies } from './replies.ts';

/** Answers each call with the reply that the description in `file` gives for its operation. */
export function mockSender(name: string, basePath: string, file: string, files: SchemaFiles): Sender {
  const description = new OpenApiFile(file, files);
  if (!description.isVersion3) throw new Error(`${file} is not an OpenAPI 3 description.`);
  const operations = operationsOf(description, basePath);
  const replies = new MockReplies(description, files, operations);
  const made = new Map<MockedOperation, Reply>();

  function replyTo(method: string, path: string): Reply {
    const atPath = operations.filter(({ pattern }) => pattern.test(path));
    const described = (wanted: string) => atPath.find((operation) => operation.method === wanted);
    const operation = described(method) ?? (method === 'HEAD' ? described('GET') : undefined);
    if (!operation) {
      const message = `The upstream "${name}" is mocked, and its description has no ${method} ${path}.`;
      return { ...jsonReply({ message }), status: atPath.length > 0 ? 405 : 404 };
    }
    try {
      return remembered(made, operation, () => replies.replyOf(operation));
    } catch (cause) {
      const message = `The mock of the upstream "${name}" cannot make its reply: ${messageOf(cause)}`;
      throw new GatewayError('upstream_failed', message, { cause });
    }
  }

  return {
    async send({ method, path, body }, deadline) {
      deadline.throwIfAborted();
      await deadline.race(drained(body));
      const reply = replyTo(method, path.replace(/\?.*/s, ''));
      return { ...reply, headers: { ...reply.headers }, body: method === 'HEAD' ? EMPTY : reply.body };
    },
  };
}

/** An upload is read to its end, as a server would, so that its size limit and its sender see the same. */
async function drained(body: OutboundRequest['body']): Promise<void> {
  if (body && !Buffer.isBuffer(body)) await finished(body.resume());
}
