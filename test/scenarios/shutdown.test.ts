import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { forThisTest } from '../support/fixture.ts';
import { barrier, startUpstream } from '../support/http.ts';
import { loginScene, SHOP } from '../support/login.ts';
import { hasRedis, startRedis } from '../support/redis.ts';

/** Longer than a shutdown with nothing to wait for, and than the wait for spans. */
const SLOW_PROVIDER = 2000;

describe.each([
  ['under next start', 'next start', 'false'],
  ['attached', 'next start', 'true'],
  ['under serve', 'serve', 'false'],
])('SIGTERM %s', (_, mount, attach) => {
  test.runIf(hasRedis)(
    'waits for a refresh whose caller has left, and sends the last spans',
    async () => {
      const redis = await forThisTest(startRedis());
      const collector = await forThisTest(startUpstream((_, res) => res.end()));
      const env = {
        GATEWAY_ATTACH: attach,
        GATEWAY_SHUTDOWN_NOTICE: '0s',
        OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
        // Only a flush sends anything.
        OTEL_BSP_SCHEDULE_DELAY: '600000',
      };
      const { gateway, identity, signedIn, start } = await loginScene({ mount, redis, env, lifetime: 1 });
      const ann = await signedIn('ann');
      const cookie = ann.cookieHeader(SHOP);
      const [arrived, released] = [barrier(), barrier()];
      identity.intercept = (req) => {
        if (req.url !== '/token') return false;
        arrived.open();
        return released.opened;
      };
      await sleep(1000);
      const caller = new AbortController();
      ann.get('/me', { signal: caller.signal }).catch(() => {});
      await arrived.opened;
      caller.abort();

      gateway.child.kill('SIGTERM');
      await sleep(SLOW_PROVIDER);
      expect(gateway.child.exitCode).toBeNull();
      released.open();
      await gateway.exited;

      expect(identity.refreshes).toBe(1);
      expect(Buffer.concat(collector.requests.map(({ body }) => body)).includes('GET /api/me')).toBe(true);

      // The provider has rotated the refresh token, so the login lives on only if the new one was stored.
      const next = await start();
      const session = await next.request('/api/me', { headers: { cookie } });
      expect([session.status, identity.revoked]).toEqual([200, 0]);
    },
    90_000,
  );
});
