import { readBody } from '../../core/body.ts';
import { GatewayError } from '../../core/errors.ts';
import { SANDBOX_HEADERS, without } from '../../http/headers.ts';
import { loopMark, loopTrail } from '../../http/loop.ts';
import type { HandlerFactory } from '../services.ts';

const RELAYED = new Set([
  'content-type',
  'content-language',
  'content-encoding',
  'cache-control',
  'expires',
  'date',
  'age',
  'etag',
  'last-modified',
  'retry-after',
]);

export const createFetchHandler: HandlerFactory<'fetch'> = (route, config, services) => {
  const fetcher = services.fetcher(config);
  const mark = loopMark(route.name);
  const maxBytes = services.limits.fetch;
  const tooLarge = () =>
    new GatewayError('upstream_failed', `The site's reply is over the limit of ${maxBytes} bytes.`);
  return {
    source: ({ verified }) => ['Fetches', String(fetcher.check(String(verified.query.url)))],
    async handle(call) {
      const { deadline } = call;
      const url = fetcher.check(String(call.verified.query.url));
      const { status, headers, body } = await fetcher.get(url, {
        deadline,
        headers: { 'cdn-loop': loopTrail(call, mark) },
      });
      return {
        status,
        headers: { ...without(headers, (name) => !RELAYED.has(name)), ...SANDBOX_HEADERS },
        body: await readBody(body, { maxBytes, deadline, tooLarge }),
      };
    },
  };
};
