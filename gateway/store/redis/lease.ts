import { randomUUID } from 'node:crypto';
import type { Lease, LeasePositions } from '../types.ts';
import type { Link } from './link.ts';
import { lua, type Script } from './script.ts';

const LEASE_TTL = 1500;
const RENEW_INTERVAL = 400;

/**
 * ARGV: the owner, and the purge position that a holder must have seen to keep the lease.
 * An owner starts with the position that it has seen. Those of earlier releases have none, and keep theirs.
 */
const ACQUIRE = lua(`
local holder = redis.call('GET', KEYS[1])
local seen = holder and tonumber(string.match(holder, '^(%d+) ') or '')
local isOvertaken = seen and seen < tonumber(ARGV[2])
if holder and not isOvertaken then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ${LEASE_TTL})
return 1`);
const ifOwner = (call: string): Script =>
  lua(`return redis.call('GET', KEYS[1]) == ARGV[1] and redis.call(${call}) or 0`);
const RENEW = ifOwner(`'PEXPIRE', KEYS[1], ${LEASE_TTL}`);
const RELEASE = ifOwner(`'DEL', KEYS[1]`);

/**
 * Uses the control connection, where a renewal never waits behind a large value. Releasing waits for
 * `written()` instead, so that whoever takes the lease next finds what its holder stored.
 */
export async function takeLease(
  link: Link,
  key: string,
  { seen, needed }: LeasePositions,
  written: () => Promise<void>,
): Promise<Lease | undefined> {
  const owner = `${seen} ${randomUUID()}`;

  /** Gives 1 or 0, or nothing while Redis is away. */
  async function run(script: Script): Promise<unknown> {
    const connection = link.control;
    return connection?.run(script, [key], [owner, needed]).catch((error) => connection.end(error));
  }

  const acquired = await run(ACQUIRE);
  if (acquired === 0) return undefined;
  if (acquired === undefined) return { release: async () => {} };

  const renewal = setInterval(async () => {
    if (link.closed || (await run(RENEW)) === 0) clearInterval(renewal);
  }, RENEW_INTERVAL).unref();
  return {
    async release() {
      await written();
      clearInterval(renewal);
      await run(RELEASE);
    },
  };
}
