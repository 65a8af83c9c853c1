import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test, vi } from 'vitest';
import { explain } from '../../gateway/cli/explain.ts';
import { generateOpenApi } from '../../gateway/codegen/openapi.ts';
import { generateTypes } from '../../gateway/codegen/types.ts';
import { forThisTest } from '../support/fixture.ts';
import { ROOT, startGateway } from '../support/gateway.ts';
import { startUpstream } from '../support/http.ts';

const page = readFileSync(join(ROOT, 'docs/joining.md'), 'utf8');
const examples = [
  ...page.matchAll(/^## (.*)\n[^#`]*?(?:`[^`\n]+`[^#`]*?)*```yaml\n([^`]*)```\s*```text\n([^`]*)```/gm),
];

test('the page has its five examples', () => expect(examples).toHaveLength(5));

test.each(examples.map((match) => match.slice(1)))('%s', async (_, routes, transcript) => {
  const answers = [];
  const shop = await forThisTest(
    startUpstream((_, res) => {
      const { status, reply } = answers[shop.requests.length - 1];
      res.writeHead(Number(status), { 'content-type': 'application/json' }).end(reply);
    }),
  );
  const gateway = await forThisTest(startGateway(routes, { env: { SHOP_URL: shop.url } }));
  for (const line of transcript.trim().split('\n')) {
    const [, who, method, url, body, status, reply] = /^(\w+) +(\w+) (\S+) (\{\S*\})? *(\d{3}) ?(.*)$/.exec(
      line,
    );
    if (who === 'shop') {
      answers.push({ method, url, body, status, reply });
      continue;
    }
    const got = await gateway.request(url, { method, json: body && JSON.parse(body) });
    expect([got.status, reply && got.text]).toEqual([Number(status), reply]);
  }
  expect(
    shop.requests.map(({ method, url, body }, at) => [method, url, answers[at].body && String(body)]),
  ).toEqual(answers.map(({ method, url, body }) => [method, url, body]));
});

test('explain, the types and OpenAPI know the step keys', async () => {
  const { gateway, file } = await forThisTest(
    startGateway(`version: 1
upstreams: { shop: { url: "http://127.0.0.1:9" } }
routes:
  page:
    path: /page
    compose:
      a: { upstream: shop, parse: text, relay: [422, 404], form: { q: x }, notFound: Gone. }
      b: { upstream: shop, when: steps.a, failWhen: errors, relay: 5xx }`),
  );
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {});
  await explain(['GET', '/api/page', '--config', file], {});
  const lines = printed.mock.calls.join('\n');
  printed.mockRestore();
  for (const rule of [
    'form fields q',
    'as text',
    'relays 404, 422',
    'Gone.',
    'only when steps.a',
    'fails when errors',
    '5xx',
  ])
    expect(lines).toContain(rule);

  expect(generateTypes(gateway.config)).toMatch(
    /a: string \| null;\s+b: unknown;\s+\};\s+relays: 404 \| 422 \| 500/,
  );
  const { paths, components } = generateOpenApi(gateway.config);
  const { responses } = paths['/page'].get;
  for (const status of ['404', '422', '5XX', '502'])
    expect(responses[status].content).toHaveProperty(['*/*']);
  expect(responses[400].content).not.toHaveProperty(['*/*']);
  expect(new Ajv2020().validate(components.schemas.PageResponse, { a: 7, b: 1 })).toBe(false);
});
