import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { check } from '../../../gateway/cli/check.ts';
import { warnOfExpressions } from '../../../gateway/codegen/expression-warnings.ts';
import { generateOpenApi } from '../../../gateway/codegen/openapi.ts';
import { generateTypes } from '../../../gateway/codegen/types.ts';
import { SchemaFiles } from '../../../gateway/config/schema-files.ts';
import { loadAndInspect, loadConfig } from '../../../gateway/routes-file/load.ts';
import { ROOT, startGateway } from '../../support/gateway.ts';
import { sendJson, startUpstream } from '../../support/http.ts';
import { dir, KEY, write } from '../config/support.ts';

const reply = (schema) => ({ description: '', content: { 'application/json': { schema } } });
const get = (schema, more = {}) => ({ get: { responses: { 200: reply(schema), ...more } } });
const object = (properties) => ({ type: 'object', required: Object.keys(properties), properties });
const item = { $ref: '#/components/schemas/Item' };
const describedAs = (paths, Item) =>
  JSON.stringify({ openapi: '3.1.0', paths, components: { schemas: { Item } } });

write(
  'shop.json',
  describedAs(
    {
      '/items': get({ type: 'array', items: item }),
      '/items/{id}': { ...get(item), put: { responses: { 200: reply(object({ saved: item })) } } },
      '/login': { post: get(item).get },
      '/offer': get(item, { 204: { description: '' } }),
      '/broken': get({ $ref: '#/components/schemas/Gone' }),
    },
    object({ id: { type: 'integer' }, name: { type: 'string' } }),
  ),
);
// Its schema has the same name as the shop's.
write('stock.json', describedAs({ '/stock': get(item) }, object({ left: { type: 'integer' } })));

const fileWith = (routes: string, url = 'http://127.0.0.1:1') =>
  write(
    'routes.yaml',
    `version: 1
publicUrl: https://shop.example
auth: { users: { session: {} } }
upstreams:
  shop: { url: "${url}", openapi: ./shop.json }
  stock: { url: "${url}", openapi: ./stock.json }
  other: { url: "${url}" }
routes:${routes}`,
  );

const ROUTES = `
  page:
    path: /page
    compose:
      list: { upstream: shop, path: /items }
      each: { upstream: shop, path: "/items/\${item.id}", forEach: "\${steps.list}" }
      skipped: { upstream: shop, path: /items/1, when: "false" }
      stock: { upstream: stock, path: /stock, optional: true }
      offer: { upstream: shop, path: /offer }
      text: { upstream: other, path: /text, parse: text }
      free: { upstream: other, path: /free }
      broken: { upstream: shop, path: /broken }
  card:
    path: /card/[id]
    params: { id: { type: integer } }
    query: { size: { type: string, enum: [s, l], default: s }, q: { type: string } }
    compose:
      item: { upstream: shop, path: "/items/\${params.id}" }
      stock: { upstream: stock, path: /stock }
    shape: '{ "id": params.id, "size": $query.size, "q": query.q, "item": steps.item, "stock": steps.stock }'
  offer: { path: /offer, proxy: { upstream: shop, path: /offer }, shape: '{ "title": body.name }' }
  edit:
    path: /edit/[id]
    methods: [GET, PUT]
    proxy: { upstream: shop, path: "/items/\${params.id}" }
    shape: '{ "all": body }'
  written: { path: /written, proxy: { upstream: shop, path: /items }, shape: $count(body), response: { enum: [1, 2] } }
  login:
    path: /login
    methods: [POST]
    proxy: { upstream: shop, path: /login }
    signIn: { auth: users, user: '{ "sub": body.id, "name": body.name }' }
  rest: { path: "/rest/[...rest]", proxy: { upstream: shop }, shape: '{ "all": body }' }
`;

const env = { GATEWAY_SIGNING_KEY: KEY };
const load = (file: string) => loadConfig(file, { env }).config;

test('the client gets the types of steps and shapes', { timeout: 120_000 }, () => {
  write('routes.ts', generateTypes(load(fileWith(ROUTES))).replaceAll('"postern/client"', '"./client.ts"'));
  write('client.ts', 'export interface Routes {}\nexport interface Operations {}');
  write(
    'uses.ts',
    `import type { Api } from './routes.ts';
    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : { got: A };
    type Reply<Name extends keyof Api['routes']> = Api['routes'][Name]['response'];
    type Item = { id: number; name: string };
    type Stock = { left: number };
    export const page: Same<Reply<'page'>, {
      list: Item[]; each: Item[]; skipped: Item | null; stock: Stock | null; offer: Item | null;
      text: string | null; free: unknown; broken: unknown }> = true;
    export const card: Same<Reply<'card'>, { id: number; size: 's' | 'l'; q?: string; item: Item; stock: Stock }> = true;
    export const offer: Same<Reply<'offer'>, { title: string } | undefined> = true;
    export const put: Same<Api['operations']['PUT']['/api/edit/[id]']['response'], { all: { saved: Item } }> = true;
    export const written: Same<Reply<'written'>, 1 | 2> = true;
    export const below: Same<Api['operations']['GET']['/api/rest/items']['response'], { all: Item[] }> = true;
    export const login: Same<Reply<'login'>, { user: { sub: string; name: string } }> = true;
    export const rest: Same<Reply<'rest'>, { all: unknown }> = true;`,
  );
  const options = [
    '--strict',
    '--noEmit',
    '--allowImportingTsExtensions',
    '--types',
    '',
    '--lib',
    'es2022,dom',
  ];
  const { stdout, status } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), [...options, 'uses.ts'], {
    cwd: dir,
    encoding: 'utf8',
  });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
});

test("the OpenAPI document is valid, and a gateway's replies fit it", async () => {
  const lamp = { id: 1, name: 'Lamp' };
  const bodies = { '/items': [lamp], '/stock': { left: 3 } };
  const upstream = await startUpstream((req, res) => sendJson(res, bodies[req.url ?? ''] ?? lamp));
  onTestFinished(() => upstream.close());
  const file = fileWith(ROUTES, upstream.url);
  const gateway = await startGateway({ file });
  onTestFinished(() => gateway.close());
  const document = generateOpenApi(load(file));
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });

  const ajv = new Ajv2020({ strict: false }).addSchema(document, 'api');
  for (const [path, name] of Object.entries({
    page: 'Page',
    'card/1': 'Card',
    offer: 'Offer',
    'edit/1': 'Edit',
  })) {
    const fits = ajv.compile({ $ref: `api#/components/schemas/${name}Response` });
    const { json } = await gateway.request(`/api/${path}`);
    expect([path, fits(json), fits({ ...json, item: 1, list: 1, title: 1, all: 1 })]).toEqual([
      path,
      true,
      false,
    ]);
  }
});

test('the OpenAPI document does without a description that is missing', () => {
  const text = 'version: 1\nupstreams: { a: { url: "http://127.0.0.1:1", openapi: ./gone.json } }\n';
  const file = write(
    'lone.yaml',
    `${text}routes: { r: { path: /r, proxy: { upstream: a }, shape: $count(body) } }`,
  );
  expect(generateOpenApi(load(file))).toMatchObject({
    components: { schemas: { RResponse: { type: 'number' } } },
  });
});

describe('check', () => {
  /** The shape's own lines start at line 16. */
  function warningsFor(shape: string, more = '') {
    const file = fileWith(`
  r:
    path: /r/[id]
    compose:
      item: { upstream: shop, path: /items/1 }
      list: { upstream: shop, path: /items }
      free: { upstream: other }
    shape: |
      ${shape.replaceAll('\n', '\n      ')}
    ${more}`);
    const { warnings } = loadAndInspect(file, env, (config, root) =>
      warnOfExpressions(config, root, new SchemaFiles()),
    );
    return warnings.map(({ line, message, hint }) => `${line} ${message.replace('routes.r.', '')} | ${hint}`);
  }

  test.each([
    ['{ "a": 1,\n"b": steps.itme.name }', '17 shape: there is no step "itme" | Did you mean "item"?'],
    [
      '{ "a": 1,\n"b": steps.item.nmae ?? "" }',
      '17 shape: there is no field "nmae" here | Did you mean "name"?',
    ],
    ['[steps.list[\nidd = 1]]', '17 shape: there is no field "idd" here | Did you mean "id"?'],
    ['[steps.list^(nme)]', 'no field "nme"'],
    ['[$map(steps.list, function($v) { $v.title })]', 'no field "title" here | Known here: id, name.'],
    ['steps.item.name.length', 'no field "length" here | It is read from text.'],
    ['($o := { "total": 1 };\n$o.totl)', '17 shape: there is no field "totl" here | Did you mean "total"?'],
    ['($total := 1;\n$totl)', '17 shape: there is no variable $totl | Did you mean $total?'],
    ['(($total := 1);\n$total)', '17 shape: there is no variable $total here | A variable lasts'],
    ['$parms.id', 'there is no variable $parms | Did you mean $params?'],
    ['$upercase("a")', '16 shape: there is no function $upercase | Did you mean $uppercase?'],
    ['"a" ~> $shout', 'there is no function $shout | Define it'],
    ['{ "a": 1,\n"names": steps.list.name }', '17 shape: "names" may be one item or a list'],
    ['steps.list[id = 1]', '16 shape: the result may be one item or a list'],
    ['steps.list^(name)', '16 shape: the result may be one item or a list'],
    ['steps.item ~> |$|{ "a": nmae }|', 'there is no field "nmae" here'],
    ['steps.list{ name: id }', '"*" may be one item or a list'],
    ['$map(steps.list, function($v) { $v.id })', 'the result may be one item or a list'],
    // Loading tells of these already.
    ['params.idd', '"params.idd" is always missing here'],
    ['stesp.item', '"stesp" is always missing here'],
    ['[steps.list[id = params.id]]', 'is read from each item here'],
  ])('warns once of %j', (shape, warning) => {
    expect(warningsFor(shape)).toEqual([expect.stringContaining(warning)]);
  });

  const response = (schema) => `response: ${JSON.stringify(schema)}`;
  const titled = object({ title: { type: 'string' } });

  test.each([
    [
      '{ "a": 1,\n"title": steps.item.id }',
      titled,
      '17 shape: the shape gives a number for "title", where "response" has text',
    ],
    [
      '{ "titel": "" }',
      titled,
      'never gives "title", which "response" requires | Did you mean "title" for "titel"?',
    ],
    [
      '{ "title": "", "x": 1 }',
      { ...titled, additionalProperties: false },
      'gives "x", which "response" does not allow',
    ],
    ['[steps.list.{ "title": id }]', { type: 'array', items: titled }, 'a number for "*.title"'],
    ['steps.list', titled, 'gives a list for the result, where "response" has an object'],
    ['params.id = "1" ? "a" : "c"', { enum: ['a', 'b'] }, 'gives "c"'],
    ['steps.list.name', { type: 'array' }, 'may be one item or a list'],
  ])('warns once that %j contradicts %j', (shape, schema, warning) => {
    expect(warningsFor(shape, response(schema))).toEqual([expect.stringContaining(warning)]);
  });

  test.each([
    [
      '{ "a": [steps.list.name], "b": steps.list.name[], "c": (steps.list.name)[0], "d": $count(steps.list.id) }',
      '',
    ],
    ['{ "a": [steps.list^(name)], "b": steps.list^(name)[], "c": steps.list^(name)[0] }', ''],
    ['{ "a": steps.free.any.thing, "b": steps.free.rows.{ "n": name }, "c": steps.free[id = 1] }', ''],
    ['($get := function($x) { $x.name }; [$get(steps.item), $get({ "id": 1 })])', ''],
    ['[steps.list[id > 1]#$i.($i & $params.id & $$.steps.item.name)]', ''],
    ['{ "title": steps.list[0].name, "more": 1 }', response(titled)],
    ['{ "title": steps.free.title }', response(titled)],
    ['steps.item.name', response({ enum: ['a'] })],
  ])('has nothing against %j %s', (shape, more) => {
    expect(warningsFor(shape, more)).toEqual([]);
  });

  async function output(file: string, variables: object = env) {
    const streams = [process.stderr, process.stdout].map((stream) =>
      vi.spyOn(stream, 'write').mockReturnValue(true),
    );
    const status = await check([file, '--strict'], { ...variables });
    const text = streams.flatMap(({ mock }) => mock.calls.map(([chunk]) => chunk)).join('');
    for (const stream of streams) stream.mockRestore();
    return { status, text };
  }

  test("the command reads a step's tests too, and loading reads no description", async () => {
    const file = fileWith(`
  r:
    path: /r
    compose:
      a: { upstream: shop, path: /items, require: "$[0].nmae", failWhen: erors }
      b: { upstream: shop, path: /broken, when: "steps.a[0].idd" }`);
    const { status, text } = await output(file);
    expect(status).toBe(1);
    for (const name of ['nmae', 'erors', 'idd']) expect(text).toContain(`there is no field "${name}"`);
    expect(text).toContain("an upstream's reply has no type");
    expect(loadConfig(file, { env }).warnings).toEqual([]);
  });

  test.each([
    ['/items/${steps.list.0.idd}', '', 'path: there is no field "idd" here'],
    ['/items/${steps.list.nmae}', '', 'Did you mean "name"?'],
    ['/items/${item.idd}', ', forEach: "${steps.list}"', 'there is no field "idd" here'],
    ['/items/${item}', ', forEach: "${steps.list.idd}"', 'forEach: there is no field "idd" here'],
    [
      '/items/${steps.list.length}${steps.list.0.id}${item.name}',
      ', forEach: "${steps.list}"',
      ' 0 warnings',
    ],
  ])('reads the placeholders in %s%s', async (path, more, expected) => {
    const file = fileWith(`
  r:
    path: /r
    compose:
      list: { upstream: shop, path: /items }
      next: { upstream: shop, path: "${path}"${more} }`);
    expect((await output(file)).text).toContain(expected);
  });

  const examples = readdirSync(join(ROOT, 'config/examples'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.yaml'))
    .map((name) => `config/examples/${name}`);
  test.each(['config/routes.yaml', 'demo/shop/config/routes.yaml', ...examples])(
    'has nothing against %s',
    async (file) => {
      const url = 'https://service.example';
      const names = readFileSync(join(ROOT, file), 'utf8').matchAll(/\$\{([A-Z_]+)\}/g);
      const env = Object.fromEntries(
        [...names].map(([, name]) => [name, /URL|ISSUER/.test(name) ? url : KEY]),
      );
      expect((await output(join(ROOT, file), { ...env, GATEWAY_SIGNING_KEY: KEY })).text).toMatch(
        /^\S+ is valid: .* 0 warnings/,
      );
    },
  );
});
