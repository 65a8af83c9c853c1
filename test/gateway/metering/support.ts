import { once } from 'node:events';
import { vi } from 'vitest';
import { open, readAll, sendJson, until } from '../../support/http.ts';
import { token, withFunctions } from '../functions/support.ts';

export const as = (user) => ({ authorization: `Bearer ${token(user)}` });
export const event = (data) => `data: ${JSON.stringify(data)}\n\n`;
export const usage = (total) => ({ usage: { total } });

/** What a reply's `RateLimit` header says is left of each limit. */
export const leftIn = ({ headers }) =>
  [...headers.ratelimit.matchAll(/;r=(\d+)/g)].map(([, remaining]) => Number(remaining));

/** The route `chat`, with an allowance of 1000 an hour for each user. */
export const chat = ({
  cost = '{ reserve: 100, charge: usage.total }',
  handler = 'proxy: { upstream: api }',
  more = '',
} = {}) => `
  chat:
    path: /chat/[[...rest]]
    methods: [GET, POST]
    auth: users
    rateLimit: { limit: 1000/1h, by: user, cost: ${cost} }
    ${handler}
    ${more}`;

/**
 * A gateway before an upstream that the test steers. A call whose URL has `hold` in it waits in `held` for the
 * test to answer it. Any other is answered by `answer`.
 */
export async function metered(routes, { functions = {}, answer, ...options } = {}) {
  const held = [];
  const respond = (req, res, seen) => {
    if (req.url.includes('hold')) return held.push(res);
    return answer ? answer(req, res, seen) : sendJson(res, usage(30));
  };
  const scene = await withFunctions(routes, functions, { ...options, answer: respond });
  const { allowances } = scene.gateway.current.services.store;
  const reserving = vi.spyOn(allowances, 'reserve');

  /** Starts a call, and waits until the upstream has it. */
  async function start(path = '/chat/hold', headers = as('ann')) {
    const { req, response } = open(scene.url, `/api${path}`, { method: 'POST', headers });
    req.end();
    return { req, response, upstream: await until(() => held.shift()) };
  }

  /** Starts a call that the upstream answers with the headers of a stream. */
  async function stream(replyHeaders = {}, path = undefined, headers = undefined) {
    const { req, response, upstream } = await start(path, headers);
    upstream.writeHead(200, { 'content-type': 'text/event-stream', ...replyHeaders }).flushHeaders();
    const res = (await response).on('error', () => {});
    return {
      upstream,
      res,
      leave: () => req.destroy(),
      /** Sends a piece, and gives what the caller gets of it before anything more is sent. */
      async pass(piece) {
        upstream.write(piece);
        const [received] = await once(res.resume(), 'data');
        res.pause();
        return received;
      },
      /** Ends the stream, and gives the rest of what the caller gets. */
      end(piece) {
        upstream.end(piece);
        return readAll(res);
      },
    };
  }

  /** What the store has counted for the first caller, in the first limit with a cost. */
  async function spent() {
    const [claim] = reserving.mock.calls[0] ?? [];
    if (!claim) return 0;
    const roomy = { ...claim, counters: [{ ...claim.counters[0], limit: 1e9 }] };
    return 1e9 - (await allowances.reserve(roomy, [0])).counters[0].remaining;
  }

  /** Waits until `count` requests have ended. */
  const ended = (count = 1) => until(() => scene.logs.filter(({ msg }) => msg === 'request').length >= count);

  return {
    ...scene,
    held,
    start,
    stream,
    spent,
    ended,
    ask: (json = {}, path = '/chat') => scene.post(path, json, as('ann')),
  };
}
