import { expect, test } from 'vitest';
import { explainGuards } from '../../../gateway/runtime/pipeline.ts';
import { scenario } from '../../support/fixture.ts';

test('guards are explained in the order in which they run', async () => {
  const { gateway } = await scenario(`
auth: { keys: { apiKey: { keys: { ann: a-key-for-tests-only-0123456789abcdef } } } }
routes:
  all:
    path: /all
    local: true
    require: "query.n > 0"
    query: { n: integer }
    signed: true
    auth: keys
    rateLimit: [{ limit: 1/1m, by: user }, 2/1m]
    deprecated: { since: 2026-06-30 }
    cors: { origins: "https://app.example" }`);
  const lines = explainGuards(gateway.gateway.config.routes.all);
  expect(lines.map((line) => line.replace(/^limit .* by /, '').split(/\W/)[0])).toEqual([
    'CORS',
    'deprecated',
    'ip',
    'auth',
    'signed',
    'query',
    'user',
    'requires',
  ]);
});
