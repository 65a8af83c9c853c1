import { writeFileSync } from 'node:fs';
import { forThisTest } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';

/** A gateway that is ready, and ends with the test. */
export async function startNode(routes, origin, redis, env = {}) {
  const settings = { ORIGIN: origin.url, REDIS_URL: redis?.url ?? '', ...env };
  const node = await forThisTest(startGateway(`version: 1\n${routes}`, { env: settings }));
  await until(async () => (await node.request('/api/health')).json.status === 'ok');
  return {
    ...node,
    read: async (path, headers) => (await node.request(`/api${path}`, { headers })).json,
    reload(changed) {
      writeFileSync(node.file, `version: 1\n${changed}`);
      if (!node.gateway.reload()) throw new Error(`The routes did not load:\n${node.output()}`);
    },
  };
}

export const entriesIn = async (redis) => (await redis.command('keys', '*:entry:*')).length;
