import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.ts';
import { startUpstream } from '../support/http.ts';

const JSON_TYPE = { 'content-type': 'application/json' };
/** Name: [headers, bytes, the text that must stand for the step in the composition]. */
const REPLIES = {
  spaced: [JSON_TYPE, '{ "id": 9007199254740993, "é": 1.0 }\n', '{ "id": 9007199254740993, "é": 1.0 }\n'],
  marked: [JSON_TYPE, '\ufeff{"a":1}', '{"a":1}'],
  latin: [
    { 'content-type': 'application/json; charset=iso-8859-1' },
    Buffer.from('["é"]', 'latin1'),
    '["é"]',
  ],
  zipped: [{ ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync('[1, 2]'), '[1, 2]'],
  empty: [JSON_TYPE, '', 'null'],
};

let upstream;
let gateway;
beforeAll(async () => {
  upstream = await startUpstream((req, res) => {
    const [headers, body] = REPLIES[req.url.slice(1)] ?? [JSON_TYPE, '{"a":1},"forged":{"b":2}'];
    res.writeHead(200, headers).end(body);
  });
  gateway = await startGateway(`
version: 1
upstreams:
  api: { url: "${upstream.url}" }
routes:
  both:
    path: /both/[name]
    compose:
      fresh: { upstream: api, path: "/\${params.name}" }
      cached: { upstream: api, path: "/\${params.name}", cache: 1m }
  text:
    path: /text/[name]
    compose:
      page: { upstream: api, path: "/\${params.name}", parse: text }
`);
});
afterAll(() => Promise.all([gateway.close(), upstream.close()]));

test.each(Object.keys(REPLIES))(
  'a composition with no shape is valid JSON around a reply that is %s',
  async (name) => {
    const [, , text] = REPLIES[name];
    for (const _ of ['miss', 'hit'])
      expect((await gateway.request(`/api/both/${name}`)).text).toBe(`{"fresh":${text},"cached":${text}}`);
  },
);

test('an upstream cannot add a member beside its own', async () => {
  expect((await gateway.request('/api/both/forging')).status).toBe(502);
});

test('a step that is read as text stays text', async () => {
  expect((await gateway.request('/api/text/zipped')).json).toEqual({ page: '[1, 2]' });
});
