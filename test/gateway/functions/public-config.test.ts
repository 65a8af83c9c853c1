import { expect, test } from 'vitest';
import { loadConfig } from '../../../gateway/index.ts';
import { withFiles } from './support.ts';

const ROUTES = `
  page:
    path: /page
    require: { run: no }
    compose:
      first: { upstream: api, when: { run: yes }, require: id, failWhen: { run: no } }
      second: { run: yes, needs: [first], when: steps.first, require: { run: yes } }
    shape: { run: yes }
upstreams: { api: { url: "http://127.0.0.1:9" } }`;
const FUNCTIONS = 'export const yes = () => true; export const no = () => false;';

test('a program is shown each function under a key of its own, and the gateway still runs it', async () => {
  const { gateway, file, get } = await withFiles(ROUTES, { 'functions.ts': FUNCTIONS });
  const transaction = gateway.begin({ method: 'GET', url: '/api/page', headers: {} });
  const shown = [
    loadConfig(file, { env: {} }).config.routes.page,
    gateway.config.routes.page,
    gateway.version.config.routes.page,
    transaction.endpoint.route,
  ];
  for (const { shape, require, shapeFunction, requireFunction, handler } of shown) {
    expect([shape, require, shapeFunction, requireFunction]).toEqual([undefined, undefined, 'yes', 'no']);
    const { first, ...others } = handler.steps;
    expect([first.when, first.failWhen, others]).toEqual([undefined, undefined, {}]);
    expect(first).toMatchObject({
      upstream: 'api',
      whenFunction: 'yes',
      require: 'id',
      failWhenFunction: 'no',
    });
    expect(handler.functionSteps).toEqual({
      second: { run: 'yes', needs: ['first'], optional: false, when: 'steps.first', requireFunction: 'yes' },
    });
  }
  const { status } = await transaction.reply();
  transaction.end(status);
  expect([status, (await get('/page')).status]).toEqual([403, 403]);
});
