import { Readable } from 'node:stream';
import { discard } from '../../../core/body.ts';
import type { Call, Incoming, MaybePromise, Reply } from '../../../core/call.ts';
import { InvalidGrant, issuerUnavailable, TOKEN_TIMEOUT } from '../login/issuer.ts';
import type { Grant } from './grant.ts';

const REFUSED_FOR_GOOD = [400, 401, 403];

/** Starts a request on the version of the routes file that is serving now. */
export type OpenCall = (incoming: Incoming) => {
  call: Call;
  reply(): MaybePromise<Reply>;
  end(status: number): void;
};

/** A refresh route hands its tokens to a receiver and not to its reply, which a log or the console could show. */
const receivers = new WeakMap<Incoming, (grant: Grant) => void>();

/** The function that takes the grant, if the gateway made this call to refresh a login. */
export const grantReceiver = (call: Call) => receivers.get(call.incoming);

/** Sends a refresh token to the route at `url`, which is logged and counted like any other request. */
export async function callRefreshRoute(open: OpenCall, url: URL, refreshToken: string): Promise<Grant> {
  const incoming = postOf(url, Buffer.from(JSON.stringify({ refreshToken })));
  const received: { grant?: Grant } = {};
  receivers.set(incoming, (grant) => {
    received.grant = grant;
  });

  const transaction = open(incoming);
  // The lock among nodes must outlast the call, whatever the route's own timeout.
  const giveUp = () => transaction.call.deadline.abort(issuerUnavailable('The refresh route took too long.'));
  const timer = setTimeout(giveUp, TOKEN_TIMEOUT);
  const { status, body } = await transaction.reply();
  clearTimeout(timer);
  discard(body);
  transaction.end(status);

  if (received.grant) return received.grant;
  if (REFUSED_FOR_GOOD.includes(status)) throw new InvalidGrant();
  throw issuerUnavailable(`The refresh route answered ${status}.`);
}

function postOf(url: URL, body: Buffer): Incoming {
  return {
    method: 'POST',
    url: url.pathname,
    headers: {
      host: url.host,
      accept: 'application/json',
      'content-type': 'application/json',
      'content-length': String(body.length),
    },
    peer: undefined,
    isFromApp: true,
    isInProcess: true,
    encrypted: url.protocol === 'https:',
    websocket: false,
    openBody: () => Readable.from([body], { objectMode: false }),
  };
}
