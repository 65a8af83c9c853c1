/** Each property yields a sentence for every breach. It judges by what callers and targets saw. */
const PROPERTIES = {
  budget: keepsBudget,
  writes: sendsWritesOnce,
  attempts: boundsAttempts,
  success: succeedsWhenItCan,
  blame: sparesSoundTargets,
  recovery: takesTargetsBack,
  spread: spreadsLoad,
  leaks: leavesNothing,
};

export function violationsIn(history) {
  return Object.entries(PROPERTIES).flatMap(([name, property]) => {
    const [first] = property(history);
    return first ? `${name}: ${first}` : [];
  });
}

const isRepeatable = ({ kind }) => kind !== 'POST' && kind !== 'upload';
/** A target that has no fault in the whole run. */
const isSound = ({ faults }) => faults.length === 0;
const recovers = ({ faults }) => faults.every(({ until }) => until < Infinity);
const callsTo = (target, batch) =>
  batch.flatMap(({ dials }) => dials).filter((dial) => dial.target === target).length;

function describe({ kind, path, outcome, dials }) {
  const steps = dials.map(({ at, target, fault }) => `${target.origin} at ${at} (${fault ?? 200})`);
  return `${kind} ${path} ended in ${outcome} after [${steps.join(', ')}]`;
}

function* keepsBudget({ settings, dials }) {
  for (const { limit, window } of settings.rates) {
    for (let last = limit; last < dials.length; last++) {
      const span = dials[last].at - dials[last - limit].at;
      if (span < window) yield `${limit + 1} calls in ${span} ms, against ${limit} in ${window} ms`;
    }
  }
}

function* sendsWritesOnce({ requests }) {
  for (const request of requests) {
    const arrivals = request.dials.filter(({ arrives }) => arrives).length;
    if (arrivals > 1 && !isRepeatable(request)) yield describe(request);
  }
}

/** One round of the targets, and the retries. Even `retries: 0` allows one after a closed connection. */
function* boundsAttempts({ requests, targets, settings }) {
  const most = targets.length + Math.max(1, settings.retries);
  for (const request of requests) if (request.dials.length > most) yield describe(request);
}

function* succeedsWhenItCan(history) {
  if (!history.targets.some(isSound)) return;
  for (const request of history.requests) {
    const dialled = new Set(request.dials.map(({ target }) => target));
    if (dialled.size < request.dials.length)
      yield `it went back to a target that had failed it: ${describe(request)}`;
    if (request.outcome !== 200 && !hadToFail(request, history)) yield describe(request);
  }
}

/** Whether a request had no attempt left that could have reached a sound target. */
function hadToFail(request, { settings, stalls }) {
  const { outcome, dials, timeLeft } = request;
  const last = dials.at(-1);
  switch (outcome) {
    case 'client_closed':
      return true;
    case 'circuit_open':
      return false;
    case 'budget_exhausted':
      return settings.rates.length > 0;
    case 'overloaded':
      return settings.concurrency !== undefined;
    case 'upstream_timeout': {
      const wasHeldUp = dials.some(({ fault }) => fault === 'hang' || fault === 'no-handshake');
      const mayHaveWaited = settings.concurrency !== undefined || stalls.length > 0 || dials.length > 3;
      return timeLeft === 0 && (wasHeldUp || mayHaveWaited);
    }
    case 'upstream_failed':
      return last.arrives && !isRepeatable(request);
    default: {
      const retried = dials.filter(({ fault }) => typeof fault === 'number').length - 1;
      const longestBackoff = 100 * 2 ** retried;
      return !isRepeatable(request) || retried === settings.retries || timeLeft <= longestBackoff;
    }
  }
}

function* sparesSoundTargets({ requests, targets }) {
  for (const { origin } of targets.filter(isSound)) {
    if (requests.some(({ ejected }) => ejected.includes(origin))) yield `${origin} was ejected for no fault`;
  }
}

function* takesTargetsBack({ calmBatches, targets }) {
  for (const batch of calmBatches) {
    for (const request of batch) if (request.outcome !== 200) yield describe(request);
    for (const target of targets.filter(recovers)) {
      if (callsTo(target, batch) === 0) yield `${target.origin} got no call after it had recovered`;
    }
  }
}

function* spreadsLoad({ calmBatches, targets }) {
  for (const batch of calmBatches) {
    const counts = targets.filter(recovers).map((target) => callsTo(target, batch));
    if (Math.max(...counts) - Math.min(...counts) > 1) yield `the targets got ${counts.join(', ')} calls`;
    for (const dead of targets.filter((target) => !recovers(target))) {
      if (callsTo(dead, batch) > Math.max(...counts) + 1)
        yield `${dead.origin} is down, and got more than its turn`;
    }
  }
}

function* leavesNothing({ leftOver: { calls, timers } }) {
  if (calls > 0 || timers > 0) yield `${calls} calls and ${timers} timers were left`;
}
