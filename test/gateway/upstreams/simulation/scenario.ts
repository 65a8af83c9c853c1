/** Faults and load fall within this many milliseconds from the start. */
const STORM = 15_000;

const FAULTS = ['refuse', 'reset', 'hang', 'no-handshake', 500, 503, 529];
const KINDS = ['GET', 'GET', 'GET', 'GET', 'PUT', 'POST', 'POST', 'upload', 'stream'];

/** A pool, its settings, its faults and its load. */
export function generateScenario(random) {
  const { between, chance, list } = random;
  const targets = list(1, 5, (index) => generateTarget(random, index));
  if (targets.length > 2 && chance(0.3)) {
    random.oneOf(targets).faults = [{ kind: 'refuse', from: 0, until: Infinity, share: 1 }];
  }
  const settings = generateSettings(random);
  return {
    targets,
    settings,
    timeout: between(1000, 5000),
    stalls: chance(0.3) ? list(1, 3, () => ({ at: between(0, STORM), duration: between(300, 5000) })) : [],
    requests: generateLoad(random, settings),
  };
}

function generateTarget({ between, chance, list, oneOf }, index) {
  const fault = () => {
    const from = chance(0.3) ? 0 : between(0, STORM);
    const until = Math.min(from + between(100, STORM), STORM);
    return { kind: oneOf(FAULTS), from, until, share: chance(0.75) ? 1 : 0.5 };
  };
  return {
    origin: `http://target-${index}.test`,
    latency: between(2, 60),
    faults: chance(0.65) ? list(1, 3, fault) : [],
  };
}

function generateSettings({ between, chance, list }) {
  const rate = (index) => ({ limit: between(5, 40), window: index === 0 ? 1000 : between(2, 5) * 1000 });
  return {
    retries: between(0, 3),
    rates: chance(0.5) ? list(1, 2, rate) : [],
    breaker: chance(0.5) ? { failures: between(1, 6), cooldown: between(500, 10_000) } : undefined,
    concurrency: chance(0.25) ? { limit: between(1, 10), queue: between(0, 20) } : undefined,
    health: chance(0.25) ? { path: '/healthz', interval: between(2000, 8000) } : undefined,
  };
}

function generateLoad({ between, chance, list, oneOf }, { concurrency }) {
  // Streams stay open to the end, and would use up every slot.
  const kinds = concurrency ? KINDS.filter((kind) => kind !== 'stream') : KINDS;
  const request = (at) => ({
    at,
    kind: oneOf(kinds),
    leavesAfter: chance(0.05) ? between(1, 500) : undefined,
  });
  const burst = () => {
    const start = between(0, STORM - 50);
    return list(5, 25, () => request(start + between(0, 50)));
  };
  return [...list(5, 30, () => request(between(0, STORM))), ...list(0, 3, burst).flat()];
}
