import { afterAll, expect, test } from 'vitest';
import { createProject } from '../../support/project.ts';
import { COMPILES, compileIn, generateIn } from './compiler.ts';

const project = createProject();
afterAll(project.remove);

const object = (properties) => ({ type: 'object', required: Object.keys(properties), properties });
const json = (schema) => ({ content: { 'application/json': { schema } } });
const gives = (schema) => ({ responses: { 200: json(schema) } });
const text = { type: 'string' };
const article = { $ref: '#/components/schemas/Article' };

const BLOG = {
  openapi: '3.1.0',
  servers: [{ url: 'https://blog.example/v1' }],
  paths: {
    '/articles': {
      get: {
        parameters: [
          { name: 'limit', in: 'query', schema: { type: 'integer' } },
          { name: 'key', in: 'query', required: true, schema: text },
        ],
        ...gives({ type: 'array', items: article }),
      },
      post: { requestBody: { required: true, ...json(object({ text })) }, ...gives(article) },
    },
    '/articles/{slug}': {
      parameters: [{ name: 'slug', in: 'path', required: true, schema: text }],
      get: gives(article),
      delete: { responses: { 204: {} } },
    },
    '/login': { post: gives(object({ id: { type: 'integer' }, name: text })) },
    '/broken': { get: gives({ $ref: '#/nowhere' }) },
  },
  components: { schemas: { Article: object({ id: { type: 'integer' }, text }) } },
};

const ROUTES = `
version: 1
publicUrl: https://app.example
functions: ./functions.ts
auth: { users: { session: {} }, staff: { session: { path: /staff } } }
upstreams:
  blog: { url: "https://blog.example/v1", openapi: ./blog.json, query: { key: abc } }
  other: { url: "https://other.example" }
routes:
  login:
    path: /login
    methods: [POST]
    proxy: { upstream: blog, path: /login }
    signIn: { auth: users, user: '{ "sub": body.id, "name": body.name }' }
  enter:
    path: /enter
    methods: [POST]
    auth: { use: staff, optional: true }
    run: lookUp
    signIn: { auth: staff, user: { run: claims } }
  desk: { path: /desk, auth: { use: staff, optional: true }, run: desk }
  comment:
    path: /comments/[id]
    methods: [POST]
    auth: users
    params: { id: { type: integer } }
    query: { sort: { enum: [new, old], default: new }, q: { type: string } }
    body: { schema: { type: object, required: [text], properties: { text: { type: string } } } }
    require: { run: isNotSpam }
    run: comment
  page:
    path: /pages/[slug]
    compose:
      article: { upstream: blog, path: "/articles/\${params.slug}", failWhen: { run: isEmpty } }
      html: { run: render, needs: [article], require: { run: isShort } }
      size: { run: measure, needs: [html], optional: true, when: { run: hasHtml } }
  passed:
    path: /passed
    compose: { now: { run: everyKind } }
    shape: '{ "whole": steps.now }'
  shaped:
    path: /shaped
    compose: { kinds: { run: everyKind } }
    shape: { run: pick }
  titles: { path: /titles, proxy: { upstream: blog, path: /articles }, shape: { run: titles } }
  draft:
    path: /draft
    methods: [POST]
    body: { schema: { type: object, required: [text], properties: { text: { type: string } } } }
    rateLimit: { limit: 9/1h, cost: { reserve: { run: guess }, charge: { run: tokens } } }
    proxy: { upstream: other, body: { run: draft }, fallback: { upstream: other, body: { run: spareDraft } } }
  calls: { path: /calls, run: calls }
  inner: { path: /inner, run: inner }
  nothing: { path: /nothing, run: nothing }
  stream: { path: /stream, run: stream }
  loose: { path: /loose, run: loose }
  overloaded: { path: /overloaded, run: overloaded }
  generic: { path: "/generic/[id]", run: generic }
  tree: { path: /tree, run: tree }
  written: { path: /written, run: loose, response: { enum: [1, 2] } }
  one: { path: "/one/[a]", compose: { first: { run: ping }, second: { run: pong, needs: [first] } } }
  two: { path: "/two/[b]", compose: { first: { run: pong }, second: { run: ping, needs: [first] } } }
`;

const SAME = `
type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** Compiles only if the value has exactly the expected type. */
export const is = <Expected>() => <Got>(value: Got, ..._: Equal<Got, Expected> extends true ? [] : [Got]) => value;
export type Article = { id: number; text: string };`;

const FUNCTIONS = `
import { createClient } from 'postern/client';
import type { Input, JsonValue } from 'postern/functions';
import { type Article, is } from '../same.js';

throw new Error('The module was run.');

export const lookUp = ({ user }: Input<'lookUp'>) => ({ id: 7, role: 'editor', was: user?.sub });
export const claims = ({ reply }: Input<'claims'>) => (reply.id ? { sub: reply.id, role: reply.role } : null);
export const desk = ({ user }: Input<'desk'>) => is<{ sub: string; role: string } | undefined>()(user)?.role;

export const isNotSpam = ({ body, fail }: Input<'isNotSpam'>) => !body.text.includes('$') || fail(422, 'No.');
export async function comment({ params, query, body, user, reply, steps }: Input<'comment'>) {
  is<{ id: number }>()(params);
  is<{ sort: 'new' | 'old'; q?: string }>()(query);
  is<{ sub: string; name: string }>()(user);
  is<undefined>()(reply);
  // @ts-expect-error
  steps.article;
  return { by: user.name, text: body.text };
}

export const draft = ({ body }: Input<'draft'>) => is<string>()(body.text);
export const spareDraft = ({ body }: Input<'spareDraft'>) => is<string>()(body.text);

export const guess = ({ body }: Input<'guess'>) => is<string>()(body.text).length;
export const tokens = ({ reply, charge }: Input<'tokens'>) => charge(Number(is<unknown>()(reply)));

export const isEmpty = ({ reply }: Input<'isEmpty'>) => is<Article>()(reply).text === '';
export const render = ({ steps }: Input<'render'>) => ({ markup: is<{ article: Article }>()(steps).article.text });
export const isShort = ({ reply }: Input<'isShort'>) => is<{ markup: string }>()(reply).markup.length < 9;
export const hasHtml = ({ steps }: Input<'hasHtml'>) => steps.html.markup !== '';
export const measure = async ({ steps, body, user }: Input<'measure'>) => {
  is<[undefined, undefined]>()<[typeof body, typeof user]>([body, user]);
  // @ts-expect-error
  steps.article;
  return steps.html.markup.length;
};

export const everyKind = () => ({
  at: new Date(), big: 1n, maybe: [''].at(0), list: [1, undefined], pair: [1, 'a'] as const, method() {},
});
export const pick = ({ steps }: Input<'pick'>) => ({
  at: is<string>()(steps.kinds.at), big: is<number | bigint>()(steps.kinds.big),
});
export const titles = ({ reply }: Input<'titles'>) => reply.map(({ text }) => text);

export async function calls({ upstream, params }: Input<'calls'>) {
  const blog = upstream('blog');
  is<Article[]>()(await blog.get('/articles'));
  is<Article>()(await blog.post('/articles', { json: { text: '' } }));
  is<undefined>()(await blog.delete('/articles/{slug}', { params: { slug: 'a' } }));
  is<unknown>()(await upstream('other').get('/anything'));
  is<Response>()(await blog.request('GET', '/undescribed'));
  await blog.get('/articles', { query: { limit: 1 }, headers: { a: 'b' } });
  // @ts-expect-error
  params.slug;
  // @ts-expect-error
  upstream('blgo');
  // @ts-expect-error
  await blog.get('/artciles');
  // @ts-expect-error
  await blog.put('/articles');
  // @ts-expect-error
  await blog.get('/articles/{slug}');
  // @ts-expect-error
  await blog.get('/articles', { query: { limit: 'a' } });
  // @ts-expect-error
  await blog.post('/articles');
  // @ts-expect-error
  await blog.post('/articles', { json: { txt: '' } });
  return blog.get('/articles/{slug}', { params: { slug: 'a' } });
}

export const inner = async () => ({ titles: await createClient().get('/api/titles') });
export const nothing = async () => {};
export const stream = () => new Response('');
export const loose = () => JSON.parse('1');
export function overloaded(input: Input<'overloaded'>): Date;
export function overloaded(id: number): number;
export function overloaded(input: unknown) { return typeof input === 'number' ? input : new Date(); }
export const generic = <Given extends Input<'generic'>>(input: Given): Given['params'] => input.params;
export const tree = (): { children: JsonValue } => ({ children: [] });

export const ping = ({ steps, params }: Input<'ping'>) => {
  is<{ a: string } | { b: string }>()(params);
  return { got: 'first' in steps ? steps.first : 0 };
};
export const pong = ({ steps }: Input<'pong'>) => ({ got: 'first' in steps ? steps.first : 0 });`;

const USES = `
import { createClient } from 'postern/client';
import { type Article, is } from './same.js';

const api = createClient();
type Kinds = { at: string; big: number; maybe?: string; list: (number | null)[]; pair: [1, 'a'] };

is<{ by: string; text: string }>()(await api.post('/api/comments/[id]', { params: { id: 1 }, json: { text: '' } }));
is<{ user: { sub: string; role: string } }>()(await api.post('/api/enter'));
is<string | undefined>()(await api.get('/api/desk'));
is<{ article: Article; html: { markup: string }; size: number | null }>()(
  await api.get('/api/pages/[slug]', { params: { slug: 'a' } }),
);
is<{ whole: Kinds }>()(await api.get('/api/passed'));
is<{ at: string; big: number }>()(await api.get('/api/shaped'));
is<{ titles: string[] }>()(await api.get('/api/inner'));
is<Article>()(await api.get('/api/calls'));
is<undefined>()(await api.get('/api/nothing'));
is<unknown>()(await api.get('/api/stream'));
is<unknown>()(await api.get('/api/loose'));
is<1 | 2>()(await api.get('/api/written'));
is<{ got: unknown }>()((await api.get('/api/one/[a]', { params: { a: '' } })).second);
is<string | number>()(await api.get('/api/overloaded'));
is<{ id: string }>()(await api.get('/api/generic/[id]', { params: { id: '' } }));
const { children } = await api.get('/api/tree');
if (Array.isArray(children) && Array.isArray(children[0])) is<number>()(children[0].length);`;

const generate = (routes: string) =>
  generateIn(project, routes, { 'config/blog.json': JSON.stringify(BLOG) });
const compile = (files: Record<string, string>) => compileIn(project, { 'same.ts': SAME, ...files });

test('functions get the types of their places, and the client those of their results', async () => {
  await generate(ROUTES);
  expect(compile({ 'config/functions.ts': FUNCTIONS, 'uses.ts': USES })).toEqual(COMPILES);
}, 120_000);

test('functions that a host hands over get their inputs, and their results are unknown', async () => {
  await generate('version: 1\nroutes: { item: { path: "/items/[id]", run: item } }');
  const uses = `
    import type { ResponseOf } from 'postern/client';
    import type { Input } from 'postern/functions';
    import { is } from './same.js';
    export const item = ({ params }: Input<'item'>, reply: ResponseOf<'item'>) =>
      [is<string>()(params.id), is<unknown>()(reply)];`;
  expect(compile({ 'uses.ts': uses })).toEqual(COMPILES);
}, 120_000);

test('a routes file without functions gets nothing about them', async () => {
  expect(await generate('version: 1\nroutes: { a: { path: /a, local: true } }')).not.toMatch(/functions/i);
});
