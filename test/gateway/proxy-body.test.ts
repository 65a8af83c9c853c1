import { describe, expect, test } from 'vitest';
import { scenario } from '../support/fixture.ts';
import { token } from '../support/gateway.ts';
import { barrier, open, sendJson } from '../support/http.ts';
import { failure, load, withRoute } from '../unit/config/support.ts';

const routesWith = (body, { upstream = '', limits = '{}', top = '' } = {}) => `
${top}
limits: ${limits}
auth: { users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } } }
upstreams: { api: { url: "\${ORIGIN}", ${upstream} } }
routes:
  notes:
    path: /notes/[id]
    methods: [GET, POST, DELETE]
    auth: { use: users, optional: true }
    body: { schema: { type: object } }
    proxy: { upstream: api, path: /notes, body: ${body} }
`;
const accept = (_, res) => sendJson(res, { ok: true });
const post = (gateway, json, headers) =>
  gateway.request('/api/notes/7?tag=a', { method: 'POST', json, headers });

test("sends what the expression makes, and none of the caller's other fields", async () => {
  const made = `'{ "id": params.id, "tag": query.tag, "by": user.sub, "text": body.text, "approved": false }'`;
  const { origin, gateway } = await scenario(routesWith(made, { upstream: 'transparent: true' }), accept);
  const reply = await post(
    gateway,
    { text: 'Grüße "🌍"', approved: true, by: 'root' },
    {
      authorization: `Bearer ${token('ada', {}, { expiresIn: '1h' })}`,
      'content-type': 'application/merge-patch+json',
      'content-md5': 'of-the-old-body',
      'repr-digest': 'sha-256=:old:',
    },
  );
  expect(reply.json).toEqual({ ok: true });
  const [{ body, headers }] = origin.requests;
  expect(JSON.parse(body)).toEqual({ id: '7', tag: 'a', by: 'ada', text: 'Grüße "🌍"', approved: false });
  expect(headers).toMatchObject({
    'content-type': 'application/json',
    'content-length': String(body.length),
  });
  expect(headers).not.toHaveProperty('content-md5');
  expect(headers).not.toHaveProperty('repr-digest');
});

test('keeps every digit of a long number', async () => {
  const { origin, gateway } = await scenario(routesWith(`'{ "n": body.n }'`), accept);
  const headers = { 'content-type': 'application/json' };
  await gateway.request('/api/notes/7', { method: 'POST', headers, body: '{"n":12345678901234567890123}' });
  expect(String(origin.requests[0].body)).toBe('{"n":12345678901234567890123}');
});

test("a GET sends no body, not even the caller's, and a DELETE always sends the made one", async () => {
  const { origin, gateway } = await scenario(routesWith(`'{ "id": params.id }'`), accept);
  await gateway.request('/api/notes/7', { json: { all: true }, headers: { 'content-length': '12' } });
  await gateway.request('/api/notes/7', { method: 'DELETE' });
  expect(origin.requests.map(({ method, body }) => `${method} ${body}`)).toEqual([
    'GET ',
    'DELETE {"id":"7"}',
  ]);
});

test('the reply still streams', async () => {
  const firstArrived = barrier();
  const { gateway } = await scenario(routesWith('body'), async (_, res) => {
    res.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
    await firstArrived.opened;
    res.end('data: 2\n\n');
  });
  const { req, response } = open(gateway.url, '/api/notes/7', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
  });
  req.end('{}');
  const events = [];
  for await (const event of await response) {
    events.push(String(event));
    firstArrived.open();
  }
  expect(events).toEqual(['data: 1\n\n', 'data: 2\n\n']);
});

test('a function makes the body, or refuses the request', async () => {
  const functions = `export const make = async ({ body, params, fail }) =>
    body.text ? { id: params.id, text: body.text.trim() } : fail(422, 'Say something.');`;
  const { origin, gateway } = await scenario(
    routesWith('{ run: make }', { top: 'functions: ./functions.ts' }),
    accept,
    {
      files: { 'functions.ts': functions },
    },
  );
  await post(gateway, { text: ' hello ', approved: true });
  expect((await post(gateway, {})).json).toMatchObject({ status: 422, detail: 'Say something.' });
  expect(origin.requests.map(({ body }) => JSON.parse(body))).toEqual([{ id: '7', text: 'hello' }]);
});

test.each([
  ['fails on a value', `'{ "n": $number(body.text) }'`, '{}', 400, 'invalid_request'],
  ['makes too much', `'$pad(body.text, 5000)'`, '{ result: 1kb }', 502, 'upstream_failed'],
  ['finds no room for its result', `'$pad(body.text, 5000)'`, '{ bufferedBodies: 2kb }', 503, 'overloaded'],
])('an expression that %s sends nothing, and logs no value', async (_, made, limits, status, code) => {
  const { origin, gateway } = await scenario(routesWith(made, { limits }), accept);
  const reply = await post(gateway, { text: 'a private thought' });
  expect(reply.json).toMatchObject({ status, code });
  expect(origin.requests).toEqual([]);
  expect(reply.text + gateway.output()).not.toContain('private thought');
});

describe('loading', () => {
  const SCHEMA = 'body: { schema: { type: object } }';

  test.each([
    ['no schema', ['methods: [POST]', 'proxy: { upstream: api, body: body }'], 'Add "body.schema"'],
    [
      'no schema, in a fallback',
      ['methods: [POST]', 'proxy: { upstream: api, fallback: { upstream: api, body: body } }'],
      'Add "body.schema"',
    ],
    ['only GET', [SCHEMA, 'proxy: { upstream: api, body: body }'], 'no method that sends a body'],
    ['no value', ['methods: [POST]', SCHEMA, 'proxy: { upstream: api, body: }'], 'proxy.body'],
    ['no quotes', ['methods: [POST]', SCHEMA, 'proxy: { upstream: api, body: { a: 1 } }'], 'goes in quotes'],
  ])('refuses a body with %s', (_, lines, message) => {
    expect(failure(withRoute('path: /r', ...lines)).message).toContain(message);
  });

  test.each([
    ['body: bdy.text', '"bdy" is always missing here'],
    ['body: body, websocket: true', "a WebSocket's messages pass as they are"],
  ])('warns of %s', (keys, message) => {
    const file = withRoute('path: /r', 'methods: [GET, POST]', SCHEMA, `proxy: { upstream: api, ${keys} }`);
    expect(JSON.stringify(load(file).warnings)).toContain(JSON.stringify(message).slice(1, -1));
  });
});
