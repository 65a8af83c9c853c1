import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { tryRequest } from '../../../gateway/cli/try.ts';
import { UsageError } from '../../../gateway/cli/usage.ts';
import { ROOT } from '../../support/gateway.ts';
import { sendJson, startUpstream } from '../../support/http.ts';

const GUIDE = readFileSync(join(ROOT, 'docs/debugging.md'), 'utf8');
const [, ROUTES] = /```yaml\n(.*?)```/s.exec(GUIDE);
const EXAMPLES = Array.from(GUIDE.matchAll(/```console\n\$ postern try (.*)\n([^`]*)```/g), (match) =>
  match.slice(1),
);
const SHOP_IN_THE_GUIDE = 'http://127.0.0.1:4000';
const SECRET_FIELDS = { credentials: { aws: { id: 'hush}' } }, cvc: -1, pin: '1 " hush', token: null, id: 7 };

let shop;
let dir;

beforeAll(async () => {
  shop = await startUpstream((req, res) => {
    if (req.url === '/products/1') sendJson(res, { id: 1, title: 'Lamp', price: '12 EUR' });
    else if (req.url === '/stock/1') sendJson(res, { error: 'The stock table is locked.' }, 500);
    else if (req.url === '/orders') sendJson(res, { token: 'a-token-in-a-reply', note: 'red\u009b31m' });
    else if (req.url === '/product/secrets') sendJson(res, SECRET_FIELDS, 200, { 'x-auth-token': 'hush' });
    else if (req.url === '/product/large')
      sendJson(res, [SECRET_FIELDS, ...Array(99_000).fill({ name: 'Lamp' })]);
    else if (req.url === '/product/accept') sendJson(res, req.headers.accept);
    else res.writeHead(404).end('No such \u001b[2Jpage');
  });
  dir = mkdtempSync(join(tmpdir(), 'postern-'));
  mkdirSync(join(dir, 'config'));
  writeFileSync(join(dir, 'config/routes.yaml'), ROUTES);
});
afterEach(() => vi.restoreAllMocks());
afterAll(async () => {
  await shop.close();
  rmSync(dir, { recursive: true });
});

async function run(...args) {
  vi.spyOn(process, 'cwd').mockReturnValue(dir);
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {});
  const env = { SHOP_URL: shop.url, JWT_SECRET: 'a-secret-for-tests-only-0123456789abcdef' };
  const code = await tryRequest([...args, '--config', join(dir, 'config/routes.yaml')], env);
  return { code, text: printed.mock.lastCall[0].replaceAll(shop.url, SHOP_IN_THE_GUIDE) };
}

const withoutTimes = (text) => text.replace(/ *\d+\.\d ms/g, ' TIME');

test('the guide shows each of its five faults, and a wrong path of both kinds', () => {
  expect(EXAMPLES).toHaveLength(6);
});

test.each(EXAMPLES)('postern try %s prints what the guide shows', async (command, shown) => {
  const { code, text } = await run(...command.split(' ').map((word) => word.replaceAll("'", '')));
  let rest = `${withoutTimes(text)}\n`;
  for (const part of withoutTimes(shown).split('…\n')) {
    expect(rest).toContain(part);
    rest = rest.slice(rest.indexOf(part) + part.length);
  }
  expect(code).toBe(command.includes('/cards/') ? 0 : 1);
});

test('with the claim, the request passes, and a token in the reply is masked', async () => {
  const { code, text } = await run('get', '/api/orders', '--user', '{"sub":"ada","role":"buyer"}');
  expect(code).toBe(0);
  expect(text).toMatch(/200 OK.*\{"token":"\*\*\*"/s);
  expect(text).not.toContain('a-token-in-a-reply');
  expect((await run('GET', '/api/orders')).text).toContain('✗ guard auth: unauthenticated');
});

test('fields and headers of the reply that are named like secrets are masked, whatever they hold', async () => {
  const { text } = await run('GET', '/api/products/secrets');
  expect(text).toContain('\n{"credentials":"***","cvc":"***","pin":"***","token":null,"id":7}');
  expect(text).toContain('x-auth-token: ***');
  expect(text).not.toContain('hush');
  expect((await run('GET', '/api/orders')).text).toContain('www-authenticate: Bearer');
});

test('JSON that is too large to parse shows its start, without its secrets', async () => {
  const { text } = await run('GET', '/api/products/large');
  const start = '[{"credentials":"***","cvc":"***","pin":"***","token":null,"id":7},{"name":"Lamp"}';
  expect(text).toContain(`= ${start}`);
  expect(text).toContain(`\n${start}`);
  expect(text).not.toContain('hush');
});

test('a repeated header is joined', async () => {
  const { text } = await run('GET', '/api/products/accept', '-H', 'Accept: a/a', '-H', 'accept: b/b');
  expect(text).toContain('"a/a, b/b"');
});

test("an upstream's text cannot steer the terminal", async () => {
  const { text } = await run('GET', '/api/products/1');
  expect(text).toContain('No such \uFFFD[2Jpage');
  expect(text).not.toContain('\u001b');
});

test.each([
  ['/cards/1', 'Every route is under /api.'],
  ['//', 'Every route is under /api.'],
  ['http://localhost:3000/api/crads/1?a=b', 'Did you mean /api/cards/[id]?'],
  ['/api/nothing/like/it', 'The routes are at /api/cards/[id], '],
])('the unknown path %s gets advice', async (path, advice) => {
  expect((await run('GET', path)).text).toContain(advice);
});

test.each([
  [['GET'], 'Give a method and a URL'],
  [['GET', '/api/orders', '--user', '{sub:1}'], '--user is not valid JSON'],
  [['GET', '/api/orders', '--user', '"ada"'], '--user takes an object'],
  [['POST', '/api/orders', '--json', '{'], '--json is not valid JSON'],
  [['GET', '/api/orders', '-H', 'nothing'], 'A header is written'],
  [['GET', '/api/orders', '-H', 'Accept: a\nb'], 'The header "accept" has a character'],
  [['GET', 'api/orders'], 'must start with a slash'],
])('%j is a mistake in the command line', async (args, message) => {
  const error = await run(...args).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UsageError);
  expect(error.message).toContain(message);
});
