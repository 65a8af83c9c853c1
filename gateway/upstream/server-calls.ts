import type { Dispatcher } from 'undici';
import { readBody } from '../core/body.ts';
import type { WholeReply } from '../core/call.ts';
import { Deadline } from '../core/deadline.ts';
import { GatewayError } from '../core/errors.ts';
import type { UrlRequest } from './dial.ts';
import { createDispatcher, sendTo } from './dial.ts';

const MAX_BYTES = 1024 * 1024;

/** Calls to servers that the routes file names by URL, such as a key server. It follows no redirect, and has nothing to close. */
export class ServerCalls {
  #dispatcher: Dispatcher | undefined;

  async send(who: string, request: UrlRequest, timeout: number): Promise<WholeReply> {
    // A kept connection may close just as it is reused, and a call that spends a token cannot be repeated.
    this.#dispatcher ??= createDispatcher(undefined, { keepAlive: 0 });
    const deadline = new Deadline(timeout);
    const headers = { 'user-agent': 'postern', ...request.headers };
    const reply = await sendTo(this.#dispatcher, who, { ...request, headers }, deadline);
    const tooLarge = () =>
      new GatewayError('upstream_failed', `${who} answered with more than ${MAX_BYTES} bytes.`);
    return { ...reply, body: await readBody(reply.body, { maxBytes: MAX_BYTES, deadline, tooLarge }) };
  }
}
