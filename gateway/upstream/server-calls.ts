import type { Dispatcher } from 'undici';
import { readBody } from '../core/body.ts';
import type { WholeReply } from '../core/call.ts';
import { Deadline } from '../core/deadline.ts';
import { GatewayError } from '../core/errors.ts';
import type { Trace } from '../core/trace.ts';
import { createDispatcher, type DialOptions, sendTo, type UrlRequest } from './dial.ts';
import type { EgressConfig } from './egress-settings.ts';

const MAX_BYTES = 1024 * 1024;

/** What all outbound calls of one version of the routes file share. */
export interface Outbound {
  egress?: EgressConfig | undefined;
  trace?(): Trace | undefined;
}

export type CallServer = ReturnType<typeof serverCaller>;

/** Calls to servers that the routes file names by URL, such as a key server. It follows no redirect, and has nothing to close. */
export function serverCaller({ egress, trace }: Outbound = {}, tls?: DialOptions['tls']) {
  let dispatcher: Dispatcher | undefined;
  return async (who: string, request: UrlRequest, timeout: number): Promise<WholeReply> => {
    // A kept connection may close just as it is reused, and a call that spends a token cannot be repeated.
    dispatcher ??= createDispatcher(undefined, { keepAlive: 0, egress, tls });
    const deadline = new Deadline(timeout, trace?.());
    const headers = { 'user-agent': 'postern', ...request.headers };
    const reply = await sendTo(dispatcher, who, { ...request, headers }, deadline);
    const tooLarge = () =>
      new GatewayError('upstream_failed', `${who} answered with more than ${MAX_BYTES} bytes.`);
    return { ...reply, body: await readBody(reply.body, { maxBytes: MAX_BYTES, deadline, tooLarge }) };
  };
}
