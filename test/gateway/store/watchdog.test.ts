import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { Watchdog } from '../../../gateway/store/redis/watchdog.ts';
import { barrier } from '../../support/http.ts';

describe('the watchdog', () => {
  let alarm;
  let watchdog;
  beforeEach(() => {
    vi.useFakeTimers();
    alarm = vi.fn();
    watchdog = new Watchdog(200, alarm);
  });
  afterEach(() => vi.useRealTimers());

  const calls = (count) =>
    Array.from({ length: count }, () => {
      const { opened, open } = barrier();
      watchdog.watch(opened);
      return open;
    });

  it('reports silence after its patience and within 250 ms, though later calls are answered', async () => {
    calls(1);
    await vi.advanceTimersByTimeAsync(199);
    expect(alarm).not.toHaveBeenCalled();
    await watchdog.watch(Promise.resolve());
    await vi.advanceTimersByTimeAsync(40);
    expect(alarm).toHaveBeenCalled();
  });

  it('bears with a queue that moves, but not for ever', async () => {
    for (const [index, answer] of calls(21).entries()) {
      if (index === 19) expect(alarm).not.toHaveBeenCalled();
      await vi.advanceTimersByTimeAsync(100);
      answer();
    }
    expect(alarm).toHaveBeenCalled();
  });

  it('keeps no timer while nothing waits', async () => {
    await watchdog.watch(Promise.resolve());
    await vi.advanceTimersByTimeAsync(20);
    expect(vi.getTimerCount()).toBe(0);
  });
});
