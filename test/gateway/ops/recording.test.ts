import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Secrets } from '../../../gateway/core/secrets.ts';
import { isDebugging } from '../../../gateway/recording/debug-log.ts';
import { LONGEST_VALUE, MAX_ENTRIES } from '../../../gateway/recording/recording.ts';
import { MAX_SECRET_BYTES, MAX_SECRETS, Redactor } from '../../../gateway/recording/redactor.ts';
import { ADMIN_TOKEN, SIGNING_KEY, startGateway, token } from '../../support/gateway.ts';
import { freePort, sendJson, startUpstream } from '../../support/http.ts';

const KEY = 'the-key-for-an-upstream';
const SERVICE_TOKEN = 'a-token-from-the-token-endpoint';
const LOGIN_TOKEN = 'what-the-backend-gave-at-sign-in';
const PASSWORD = 'correct horse "battery"';

const ROUTES = `
version: 1
publicUrl: http://127.0.0.1
functions: ./functions.ts
auth:
  users: { jwt: { secret: "\${GATEWAY_SIGNING_KEY}" } }
  people: { session: {} }
upstreams:
  api: { url: "\${API}", headers: { x-tenant: "\${KEY}" }, query: { k: written-in-the-file } }
  own: { url: "\${API}", transparent: true }
  gone: { url: "\${GONE}" }
  paid:
    url: "\${API}"
    credentials: { oauth: { tokenUrl: "\${API}/token", clientId: gateway, clientSecret: "\${KEY}" } }
routes:
  page:
    path: /page/[id]
    auth: users
    cache: 1m
    compose:
      item: { upstream: api, path: "/item/\${params.id}", cache: 1m }
      extra: { upstream: gone, path: /extra, optional: true }
      label: { run: label, needs: [item] }
    shape: '{ "label": steps.label }'
  cached: { path: /cached, cache: 1m, proxy: { upstream: api, path: /item/1 } }
  many:
    path: /many
    compose:
      list: { upstream: api, path: /list }
      each: { upstream: api, forEach: "\${steps.list}", path: "/item/\${item}", maxItems: 200, concurrency: 1 }
  backed: { path: /backed, proxy: { upstream: gone, path: /x, fallback: { upstream: api, path: /item/1 } } }
  chat:
    path: /chat/[how]
    concurrency: 2
    rateLimit: { limit: 1000/1h, cost: { reserve: 10, charge: usage.total } }
    proxy: { upstream: api, path: "/\${params.how}" }
  raw: { path: "/raw/[...rest]", methods: [GET, POST], proxy: { upstream: own } }
  keyed: { path: /keyed, proxy: { upstream: api, path: /echo } }
  paid: { path: /paid, proxy: { upstream: paid, path: /echo } }
  staff: { path: /staff, auth: users, scopes: [read], claims: { role: staff }, run: label }
  throws: { path: /throws, run: broken }
  hidden: { path: /hidden, internal: true, run: label }
  says: { path: /says, proxy: { upstream: api, path: /item/1 }, shape: '$error("No " & body.title)' }
  folded:
    path: /folded
    proxy: { upstream: api, path: /item/1 }
    shape: >
      { "a": 1,
      "b": body.title + 1,
      "c": 3 }
  typed:
    path: /typed
    proxy: { upstream: api, path: /item/1 }
    response: { type: object, properties: { title: { type: integer } } }
  login:
    path: /login/[how]
    methods: [POST]
    proxy: { upstream: api, path: "/\${params.how}" }
    signIn: { auth: people, user: '{ "sub": body.name }', token: body.ticket }
`;

const FUNCTIONS = `
export const label = ({ steps }) => steps.item.title.toUpperCase();
export const broken = () => { throw new Error('The ink ran out.'); };
`;

function answer(req, res, { body }) {
  const [path] = req.url.split('?');
  if (path === '/token') return sendJson(res, { access_token: SERVICE_TOKEN, token_type: 'Bearer' });
  if (path === '/enter') return sendJson(res, { name: 'ada', ticket: LOGIN_TOKEN });
  if (path === '/half') return sendJson(res, { ticket: LOGIN_TOKEN }, 403);
  if (path === '/sets-cookie')
    return sendJson(res, { note: LOGIN_TOKEN }, 403, { 'set-cookie': `sid=${LOGIN_TOKEN}; Path=/` });
  if (path === '/sets-header') return sendJson(res, { note: LOGIN_TOKEN }, 403, { 'x-token': LOGIN_TOKEN });
  if (path === '/list')
    return sendJson(
      res,
      Array.from({ length: 150 }, (_, n) => (n < 149 ? n : 'bad')),
    );
  if (path === '/item/bad') return sendJson(res, { error: 'The last one failed.' }, 400);
  if (path === '/long') return res.writeHead(500).end('word '.repeat(100_000));
  if (path === '/zipped')
    return res.writeHead(500, { 'content-encoding': 'gzip' }).end(gzipSync('It was zipped.'));
  if (path === '/events')
    return res
      .writeHead(200, { 'content-type': 'text/event-stream' })
      .end(`${'data: {"usage":{"total":1}}\n\n'.repeat(300)}data: {"usage":{"total":42}}\n\n`);
  if (path === '/stalls') return res.writeHead(500).write('It has only begun to');
  // Without the names, as an error's text would repeat what it was sent.
  const values = [...Object.values(req.headers), ...new URL(req.url, 'http://x').searchParams.values()];
  const sent = req.headers['content-type']?.includes('json')
    ? Object.values(JSON.parse(body))
    : [String(body)];
  if (path === '/echo')
    return sendJson(res, { complaint: [...sent, ...values].join(' | ').replace('Bearer ', '') }, 422);
  sendJson(res, { title: 'Lamp' });
}

let api;
let quiet;
let debugging;

beforeAll(async () => {
  api = await startUpstream(answer);
  const env = { API: api.url, GONE: `http://127.0.0.1:${await freePort()}`, KEY };
  const start = (more) =>
    startGateway(ROUTES, { env: { ...env, ...more }, files: { 'functions.ts': FUNCTIONS } });
  [quiet, debugging] = await Promise.all([start(), start({ GATEWAY_DEBUG: 'true' })]);
});
afterAll(() => Promise.all([quiet.close(), debugging.close(), api.close()]));

const tried = async (url, more) => (await quiet.admin('try', { method: 'GET', url, ...more })).json;
const linesOf = ({ timeline }) =>
  timeline.entries.map(({ kind, name, outcome }) => `${kind} ${name}: ${outcome}`);
const entryOf = ({ timeline }, kind) => timeline.entries.findLast((entry) => entry.kind === kind);

/** The reply, and the lines that the request added to the log besides its own. */
async function debugged(path, options) {
  const reply = await debugging.request(path, options);
  const lines = debugging
    .logs()
    .filter(({ requestId, msg }) => requestId === reply.headers['x-request-id'] && msg !== 'request');
  return Object.assign(reply, { lines });
}

describe('a tried request', () => {
  test('shows each guard, cache result, step, call, function and expression, with values and times', async () => {
    const trial = await tried('/api/page/7', {
      headers: { Authorization: `Bearer ${token('ada', {}, { expiresIn: 60 })}` },
    });
    expect(linesOf(trial)).toEqual(
      expect.arrayContaining([
        'guard auth: passed',
        'cache route: miss: not in the cache',
        'cache step item: miss: not in the cache',
        'call api for item: 200',
        'call gone for extra: upstream_failed',
        'step extra: upstream_failed',
        'step item: done',
      ]),
    );
    expect(entryOf(trial, 'function')).toMatchObject({ name: 'label', value: '"LAMP"' });
    expect(entryOf(trial, 'expression').value).toBe('{"label":"LAMP"}');
    const { entries, duration } = trial.timeline;
    expect(entries.find(({ name }) => name === 'auth').value).toContain('"sub":"ada"');
    expect(entries.find(({ name }) => name === 'gone for extra').notes.join()).toContain('ECONNREFUSED');
    expect(entries.map(({ start }) => start)).toEqual(
      entries.map(({ start }) => start).sort((a, b) => a - b),
    );
    for (const entry of entries) expect(entry.start + entry.duration).toBeLessThanOrEqual(duration);
    expect(atob(trial.body)).toBe('{"label":"LAMP"}');
  });

  test('uses the real cache, and shows a fallback and what a function threw', async () => {
    await quiet.request('/api/cached');
    expect(linesOf(await tried('/api/cached')).at(-1)).toBe('cache route: hit: answered from the cache');
    expect(linesOf(await tried('/api/backed')).slice(-2)).toEqual([
      expect.stringMatching(/^call gone/),
      'call api: 200',
    ]);
    expect(entryOf(await tried('/api/throws'), 'function').notes[0]).toMatch(
      /The ink ran out.*functions\.ts:3/s,
    );
  });

  test("shows a metered route's stages, and its charge once for all the events", async () => {
    const trial = await tried('/api/chat/events');
    expect(linesOf(trial)).toEqual(
      expect.arrayContaining(['guard concurrency: passed', 'guard cost: passed']),
    );
    expect(entryOf(trial, 'expression')).toMatchObject({ runs: 301, value: '42', notes: [] });
    expect(trial.timeline.omitted).toBe(0);
  });

  test.each([
    [{ scope: 'write' }, `The user's scopes are ["write"].`],
    [{ scope: 'read', role: 'guest' }, 'The route accepts ["staff"]. The user has {"role":"guest"}.'],
    [{ scope: 'read', roles: ['staff'] }, 'The user has no such claim, only ["scope","roles",'],
  ])('says what a refused user has, which the caller and the log are not told: %j', async (claims, note) => {
    const headers = { authorization: `Bearer ${token('ada', claims, { expiresIn: 60 })}` };
    const trial = await tried('/api/staff', { headers });
    expect(entryOf(trial, 'guard').notes.join()).toContain(note);
    expect(atob(trial.body) + quiet.output()).not.toContain('The user');
  });

  test('names the line within a folded expression', async () => {
    const line = ROUTES.split('\n').findIndex((text) => text.includes('body.title + 1')) + 1;
    expect(entryOf(await tried('/api/folded'), 'expression').notes.join()).toContain(
      `routes.yaml:${line}: the left`,
    );
  });

  test('is bounded, and keeps a failure that comes after the bound', async () => {
    const { timeline } = await tried('/api/many');
    expect(timeline.entries).toHaveLength(MAX_ENTRIES + 2);
    expect(timeline.omitted).toBeGreaterThan(100);
    expect(timeline.entries.filter(({ failed }) => failed).map(({ value }) => value)).toContain(
      '{"error":"The last one failed."}',
    );
    expect(timeline.entries.find(({ name }) => name === 'list').value).toBe(
      '[0,1,2,3,4,5,6,7,8,9,"… 140 more"]',
    );
    const long = await tried('/api/raw/long');
    expect(entryOf(long, 'call').value).toHaveLength(LONGEST_VALUE + 1);
    expect([long.isWhole, atob(long.body).length]).toEqual([false, 128 * 1024]);
  });

  test('needs the admin token, never passes it on, and gets no more than a caller would', async () => {
    const json = { method: 'GET', url: '/api/raw/item/1' };
    expect((await quiet.request('/api/_gateway/try', { method: 'POST', json })).status).toBe(401);
    await tried(json.url);
    expect(JSON.stringify(api.requests.at(-1).headers)).not.toContain(ADMIN_TOKEN);
    expect((await tried('/api/hidden')).status).toBe(404);
    expect((await tried('/api/_gateway/stats')).status).toBe(401);
    for (const more of [
      { assumedClaims: { sub: 'ada' } },
      { headers: { a: 'b\r\nc: d' } },
      { url: 'http://x/' },
    ])
      expect((await quiet.admin('try', { ...json, ...more })).status).toBe(400);
  });

  test("gives a sign-in's cookie to the browser, and not to the page", async () => {
    const reply = await quiet.admin('try', { method: 'POST', url: '/api/login/enter', body: '{}' });
    const [, cookie] = /=([^;]+)/.exec(reply.headers['set-cookie'][0]);
    expect(reply.json.status).toBe(200);
    expect(reply.text).not.toContain(cookie);
    expect(reply.text).not.toContain(LOGIN_TOKEN);
    expect(entryOf(reply.json, 'call').value).toBe('{"name":"***","ticket":"***"}');
  });
});

test("a request's secrets are bounded in total size", () => {
  const redactor = new Redactor(new Secrets([]), false);
  for (let n = 0; n < MAX_SECRET_BYTES / 1024; n++) redactor.learn(String(n).padEnd(1024, 'x'));
  expect(redactor.hasMissedSome).toBe(false);
  redactor.learn('one more');
  expect(redactor.hasMissedSome).toBe(true);
});

describe('the log', () => {
  test('with debugging off, holds no data, and no other request is recorded', async () => {
    for (const path of ['/api/says', '/api/typed', '/api/raw/item/bad?colour=mauve']) {
      await quiet.request(path);
      await tried(path);
    }
    expect(quiet.output()).not.toMatch(/Lamp|mauve|The last one|does not fit/);
    expect(quiet.output()).toMatch(/routes\.yaml:\d+: \$error was called/);
    const incoming = { method: 'GET', url: '/api/cached?debug=true', headers: { 'x-debug': 'true' } };
    expect(quiet.gateway.open(incoming).recording).toBeUndefined();
  });

  test("with it on, has a failed call's URL and first kilobyte, and the caller gets the whole reply", async () => {
    const { lines, text } = await debugged('/api/raw/long?colour=mauve');
    expect(lines).toMatchObject([
      { msg: 'a call failed', route: 'raw', call: `GET ${api.url}/long?colour=mauve` },
    ]);
    expect(lines[0].body).toBe(`${'word '.repeat(300).slice(0, 1024)}…`);
    expect(text).toBe('word '.repeat(100_000));
    expect((await debugged('/api/raw/zipped')).lines[0].body).toBe('It was zipped.');
    expect((await debugged('/api/cached')).lines).toEqual([]);
  });

  test('passes on a failed reply that stalls', async () => {
    const reply = await fetch(`${debugging.url}/api/raw/stalls`);
    const reader = reply.body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe('It has only begun to');
    await reader.cancel();
    expect(debugging.output()).toContain('It has only begun …');
  });

  test("has an expression's own message and line, and a reply that does not fit, which is still sent", async () => {
    const says = await debugged('/api/says');
    expect(says.lines[0].detail).toMatch(/routes\.yaml:\d+: .* No Lamp$/);
    expect(says.text).not.toContain('Lamp');
    const typed = await debugged('/api/typed');
    expect(typed.lines[0].detail).toContain('title must be integer');
    expect(typed.json).toEqual({ title: 'Lamp' });
  });

  const post = (json) => ({ method: 'POST', json });
  const ofType = (type, body) => ({ method: 'POST', headers: { 'content-type': type }, body });
  const manySecrets = Object.fromEntries(
    Array.from({ length: MAX_SECRETS + 1 }, (_, n) => [`password${n}`, `hush${n}!`]),
  );
  test.each([
    ["an upstream's key", '/api/keyed', {}, KEY],
    ["an upstream's own query", '/api/keyed', {}, 'written-in-the-file'],
    ["a token endpoint's token", '/api/paid', {}, SERVICE_TOKEN],
    ['a bearer token', '/api/raw/echo', { headers: { authorization: 'Token opaque-1' } }, 'opaque-1'],
    ['a cookie', '/api/raw/echo', { headers: { cookie: 'a=1; sid=an-opaque-session' } }, 'an-opaque-session'],
    ['a cookie that it sets', '/api/raw/sets-cookie', {}, LOGIN_TOKEN],
    ["a token in its reply's header", '/api/raw/sets-header', {}, LOGIN_TOKEN],
    ['a key in the query', '/api/raw/echo?api_key=in%20the+query', {}, 'query'],
    ['a JWT under any name', '/api/raw/echo', post({ note: token('ada') }), 'eyJ'],
    ['the signing key', '/api/raw/echo', post({ note: SIGNING_KEY }), SIGNING_KEY],
    ['a password', '/api/raw/echo', post({ newPassword: PASSWORD }), 'battery'],
    [
      'a password in a form',
      '/api/raw/echo',
      ofType('application/x-www-form-urlencoded', 'pwd=a+battery'),
      'battery',
    ],
    [
      'a password in another kind of body',
      '/api/raw/echo',
      ofType('text/xml', '<pwd>battery</pwd>'),
      'battery',
    ],
    [
      'a password in a streamed body',
      '/api/raw/echo',
      post({ password: PASSWORD, pad: 'x'.repeat(99_000) }),
      'battery',
    ],
    ['a very long password', '/api/raw/echo', post({ password: 'é battery '.repeat(4000) }), 'battery'],
    [
      'the last of too many passwords',
      '/api/raw/echo',
      post({ first: `hush${MAX_SECRETS}!`, ...manySecrets }),
      'hush',
    ],
    ["a sign-in's password, under any name", '/api/login/echo', post({ word: PASSWORD }), 'battery'],
    ["a sign-in's token, under any name", '/api/login/half', post({}), LOGIN_TOKEN],
  ])('never has %s, though the upstream repeats it', async (_, path, options, secret) => {
    const { lines, status } = await debugged(path, options);
    expect(status).toBeGreaterThan(400);
    expect(lines.map(({ msg }) => msg)).toEqual(['a call failed']);
    expect(lines[0].body).toMatch(/\*\*\*|not shown/);
    expect(JSON.stringify(lines)).not.toContain(secret);
  });

  test('is for debugging by default under next dev, and nowhere else', () => {
    onTestFinished(() => vi.unstubAllEnvs());
    vi.stubEnv('NODE_ENV', 'development');
    expect(isDebugging({})).toBe(false);
    vi.stubEnv('NEXT_RUNTIME', 'nodejs');
    expect([isDebugging({}), isDebugging({ GATEWAY_DEBUG: 'false' })]).toEqual([true, false]);
    vi.stubEnv('NODE_ENV', 'production');
    expect([isDebugging({}), isDebugging({ GATEWAY_DEBUG: '1' })]).toEqual([false, true]);
    expect(() => isDebugging({ GATEWAY_DEBUG: 'maybe' })).toThrow('must be true or false');
  });
});
