import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { forThisTest } from '../../support/fixture.ts';
import { ROOT, startGateway } from '../../support/gateway.ts';
import { JWT_SECRET, userToken } from '../../support/guards.ts';
import { startUpstream } from '../../support/http.ts';
import { provider } from './providers.ts';

export const PROVIDER_KEY = 'the-key-of-the-provider';
export const BACKUP_KEY = 'the-key-of-the-backup';

/** Runs an example with every provider on loopback. The test fails if a prompt or an answer reaches the log. */
export async function startExample(file, format) {
  const script = {};
  const upstream = await forThisTest(startUpstream(provider(format, script)));
  const backup = await forThisTest(startUpstream(provider(format, {})));
  const env = {
    LOGIN_SECRET: JWT_SECRET,
    BACKUP_URL: backup.url,
    BACKUP_API_KEY: BACKUP_KEY,
    LOG_LEVEL: 'debug',
  };
  for (const name of ['OPENAI', 'ANTHROPIC', 'GEMINI']) {
    env[`${name}_URL`] = upstream.url;
    env[`${name}_API_KEY`] = PROVIDER_KEY;
  }
  const gateway = await forThisTest(startGateway({ file: join(ROOT, 'config/examples', file) }, { env }));

  const spies = ['log', 'warn', 'error'].map((method) => vi.spyOn(console, method));
  onTestFinished(() => {
    const printed = spies.flatMap((spy) => spy.mock.calls);
    vi.restoreAllMocks();
    expect(printed).toEqual([]);
    expect(gateway.output()).not.toMatch(/zanzibar|Halfway|Timbuktu/);
  });

  /** All that the calls so far have cost. */
  async function charged() {
    const { text } = await gateway.admin('metrics');
    return Number(/^postern_cost_total\{.*\} (\d+)$/m.exec(text)?.[1] ?? 0);
  }

  return {
    script,
    upstream,
    backup,
    gateway,
    tokenOf: (sub) => userToken({ sub }),
    expectCharged: (amount) => expect.poll(charged, { timeout: 10_000 }).toBe(amount),
  };
}

/** What each example reserves for a conversation. */
export const reserveFor = (conversation) =>
  (typeof conversation === 'string' ? conversation : JSON.stringify(conversation)).length + 1100;
