import { Redis } from 'ioredis';
import { LocalLimiter } from '../../../../gateway/store/local-limiter.ts';
import { RedisLimiter } from '../../../../gateway/store/redis/limiter.ts';
import { READ_CLOCK } from '../../../../gateway/store/redis/script.ts';
import { startRedis } from '../../../support/redis.ts';

/**
 * Where budgets are counted. `limiters` has one for each node, and `isBusy` waits for the answers that are due
 * and says whether there were any.
 */
export const STORES = { memory: inMemory, Redis: inRedis };

function inMemory() {
  return { limiters: [new LocalLimiter()], isBusy: () => false, close() {} };
}

/** Two nodes with the real limiter and its script, on a redis-server that is told the simulated time. */
async function inRedis() {
  const server = await startRedis();
  const client = new Redis(server.url, { protocol: 2 });
  await client.ping();
  const loaded = new Map();
  const underWay = new Set();
  const failures = [];

  async function run(script, keys, args) {
    if (!loaded.has(script)) loaded.set(script, client.script('LOAD', onSimulatedTime(script.source)));
    return client.evalsha(await loaded.get(script), keys.length, ...keys, ...args, performance.now());
  }
  // The limiter would count in memory after an error, and the run would prove nothing about Redis.
  const control = { run, together: (send) => send(), end: (error) => failures.push(error) };

  function openNode() {
    const limiter = new RedisLimiter({ control }, (group) => group);
    return {
      take(claim) {
        const verdict = limiter.take(claim).finally(() => underWay.delete(verdict));
        underWay.add(verdict);
        return verdict;
      },
    };
  }

  return {
    limiters: [openNode(), openNode()],
    async isBusy() {
      if (underWay.size === 0) return false;
      await Promise.all(underWay);
      if (failures.length > 0) throw failures[0];
      return true;
    },
    async close() {
      client.disconnect();
      await server.close();
    },
  };
}

/** The script takes the time as its last argument, and its keys do not expire by the real clock. */
function onSimulatedTime(source) {
  if (!source.includes(READ_CLOCK)) throw new Error('The script does not read the clock as expected.');
  return `
local reply = (function() ${source.replace(READ_CLOCK, 'local now = tonumber(table.remove(ARGV))')} end)()
for _, key in ipairs(KEYS) do redis.call('PERSIST', key) end
return reply`;
}
