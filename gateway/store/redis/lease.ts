import { randomUUID } from 'node:crypto';
import type { Lease, LeasePositions } from '../types.ts';
import type { Link } from './link.ts';
import { lua, type Script } from './script.ts';

const LEASE_TTL = 1500;
const RENEW_INTERVAL = 400;

/**
 * Takes a lease if it is free, or if its holder began to fetch before a purge that covers the entry.
 * ARGV: the new owner, and the purge position that the holder must have seen to keep the lease.
 * An owner's id starts with the purge position that it has seen. An id from an earlier release has no
 * position, and its holder always keeps the lease.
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
 * Takes the lease on `key`, or returns undefined while another node holds it. It uses the control connection,
 * where a renewal never waits behind a large value. Releasing first waits for `written()`, so that the next
 * holder finds the entry that this one stored.
 */
export async function takeLease(
  link: Link,
  key: string,
  { seen, needed }: LeasePositions,
  written: () => Promise<void>,
): Promise<Lease | undefined> {
  const owner = `${seen} ${randomUUID()}`;

  /** Runs a lease script. Resolves to 1 or 0, or to undefined while Redis is unavailable. */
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
