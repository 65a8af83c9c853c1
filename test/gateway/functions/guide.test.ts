import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { forThisTest } from '../../support/fixture.ts';
import { ROOT, startGateway, token } from '../../support/gateway.ts';
import { startUpstream } from '../../support/http.ts';
import { createProject } from '../../support/project.ts';
import { COMPILES, compileIn, generateIn } from './compiler.ts';
import { echo } from './support.ts';

const sections = readFileSync(join(ROOT, 'docs/functions-guide.md'), 'utf8').split(/^## /m).slice(1);

/** Checks the types of the example under this heading, and serves it as it is written. */
async function serveExample(heading) {
  const section = sections.find((text) => text.startsWith(heading));
  const [routes, functions, uses = ''] = [...section.matchAll(/^```\w+\n(.*?)^```/gms)].map(
    ([, code]) => code,
  );
  const project = createProject();
  onTestFinished(project.remove);
  symlinkSync(join(ROOT, 'node_modules'), join(project.dir, 'node_modules'));
  await generateIn(project, routes);
  const files = { 'config/functions.ts': functions, 'uses.ts': uses };
  expect(compileIn(project, files, { skipLibCheck: true })).toEqual(COMPILES);

  const blog = await forThisTest(startUpstream(echo));
  const file = join(project.dir, 'config/routes.yaml');
  const served = await forThisTest(startGateway({ file }, { env: { BLOG_URL: blog.url } }));
  return { ...served, blog, save: (text) => project.write({ 'config/functions.ts': text }), functions };
}

test('the guide has no example but these three', () => expect(sections).toHaveLength(3));

test('a page number becomes an offset', async () => {
  const { request } = await serveExample('Turn a page number');
  expect((await request('/api/articles?page=3')).json.url).toBe('/articles?offset=40&limit=20');
  expect((await request('/api/articles')).json.url).toBe('/articles?offset=0&limit=20');
}, 120_000);

test('spam is refused, and other comments are sent on', async () => {
  const { request, blog } = await serveExample('Refuse spam');
  const comment = (text) => request('/api/articles/a/comments', { method: 'POST', json: { text } });
  const { status, json } = await comment('https://a.test '.repeat(3));
  expect([status, json.detail, blog.requests]).toEqual([422, 'A comment may have two links at most.', []]);
  expect((await comment('Nice.')).json).toMatchObject({
    url: '/articles/a/comments',
    body: '{"text":"Nice."}',
  });
}, 120_000);

test('a like is signed, limited and kept in SQLite, also through a reload', async () => {
  onTestFinished(() => void delete globalThis.database);
  const { request, gateway, save, functions } = await serveExample('A "like"');
  const like = (query) => request(`/api/posts/like?${query}`, { method: 'POST' });
  const likesOf = async (postId) => (await request(`/api/likes?postId=${postId}`)).json.likes;
  const signed = `token=${token('like', { postId: 7 })}`;

  expect(await likesOf(7)).toBe(0);
  expect((await like('postId=8')).json.code).toBe('signature_missing');
  expect((await like(`${signed}&postId=8`)).json).toEqual({ likes: 1 });
  expect([await likesOf(7), await likesOf(8)]).toEqual([1, 0]);

  const statuses = [];
  for (let count = 0; count < 9; count++) statuses.push((await like(signed)).status);
  // The unsigned request counted towards the limit too.
  expect(statuses).toEqual([...Array(8).fill(200), 429]);

  save(`${functions}\nexport const added = 1;`);
  expect(await gateway.reloadAll()).toBe(true);
  expect(await likesOf(7)).toBe(9);
}, 120_000);
