import { parseArgs } from 'node:util';
import { wholeNumber } from '../../gateway/cli/usage.ts';
import { buildIfStale } from '../../scripts/builds.ts';
import { number } from '../bench/figures.ts';
import { hasRedis } from '../support/redis.ts';
import { clientDrills } from './clients.ts';
import { connectionDrills } from './connections.ts';
import { Drill } from './drill.ts';
import { expressionDrills } from './expressions/drill.ts';
import { fuzzDrills } from './fuzz.ts';
import { providerDrills } from './glewlwyd.ts';
import { limitDrills } from './limits.ts';
import { loginDrills } from './logins.ts';
import { manyRoutesDrills } from './many-routes.ts';
import { meteringDrills } from './metering.ts';
import { BUILD_AN_APP, mountDrills } from './mounts.ts';
import { outboundDrills } from './outbound.ts';
import { mountedOverloadDrills, overloadDrills } from './overload.ts';
import { redisDrills } from './redis.ts';
import { shutdownDrills } from './shutdown.ts';
import { sizingDrills } from './sizing.ts';
import { targetDrills } from './targets.ts';
import { times } from './traffic.ts';
import { upstreamDrills } from './upstreams.ts';
import { volumeDrills } from './volume.ts';
import { writeDrills } from './writes.ts';

const DRILLS = {
  ...fuzzDrills,
  ...expressionDrills,
  ...connectionDrills,
  ...mountDrills,
  ...redisDrills,
  ...writeDrills,
  ...upstreamDrills,
  ...targetDrills,
  ...outboundDrills,
  ...loginDrills,
  ...providerDrills,
  ...meteringDrills,
  ...clientDrills,
  ...shutdownDrills,
  ...limitDrills,
  ...overloadDrills,
  ...mountedOverloadDrills,
  ...volumeDrills,
  ...manyRoutesDrills,
  ...sizingDrills,
};
const needsApp = (name) => name === 'sigterm-next' || name in mountedOverloadDrills;
const USAGE = `npm run drills -- [options]

  --quick         smaller sizes, four drills at a time, and no limits on time
  --only NAMES    drills, or the starts of their names: ${Object.keys(DRILLS).join(', ')}
  --seed N        for the fuzzing and the simulation (1)`;

async function runDrill(name, settings) {
  const drill = new Drill(settings);
  const startedAt = performance.now();
  const allowance = drill.size(1500, 120);
  const overrun = new Promise((_, reject) => {
    const timer = setTimeout(reject, allowance * 1000, new Error(`Stopped after ${allowance} s.`));
    drill.own({ close: () => clearTimeout(timer) });
  });
  for (const step of [() => DRILLS[name](drill), () => drill.checkGateways()])
    await Promise.race([step(), overrun]).catch((error) => drill.faults.push(error.message));
  await drill.close();
  const passed = drill.faults.length === 0;
  const lines = [...drill.figures, ...drill.faults.map((fault) => `FAULT ${fault}`)];
  const title = `${passed ? 'ok  ' : 'FAIL'} ${name} (${number((performance.now() - startedAt) / 1000, 1)} s)`;
  console.log([title, ...lines].join('\n       '));
  return passed;
}

function choose({ only, quick }) {
  const names = Object.keys(DRILLS);
  const isSlowToStart = (name) => needsApp(name) || BUILD_AN_APP.includes(name);
  const isQuick = (name) => !isSlowToStart(name) && !(name in providerDrills);
  if (only === undefined) return names.filter((name) => !quick || isQuick(name));
  const chosen = only.split(',').flatMap((start) => {
    const found = names.filter((name) => name.startsWith(start));
    if (found.length === 0) throw new Error(`"${start}" is not a drill.\n\n${USAGE}`);
    return found;
  });
  return [...new Set(chosen)];
}

async function main() {
  const { values } = parseArgs({
    options: {
      quick: { type: 'boolean', default: false },
      only: { type: 'string' },
      seed: { type: 'string', default: '1' },
      help: { type: 'boolean' },
    },
  });
  if (values.help) return [USAGE, 0];
  const names = choose(values);
  const settings = { quick: values.quick, seed: wholeNumber(values.seed, '--seed', 0, 2 ** 32) };
  if (process.platform !== 'linux' || !hasRedis) throw new Error('The drills need Linux and redis-server.');
  buildIfStale(names.some(needsApp) ? ['package', 'app'] : ['package']);

  const queue = names.values();
  let failed = 0;
  const work = async () => {
    for (const name of queue) if (!(await runDrill(name, settings))) failed++;
  };
  await Promise.all(times(values.quick ? 4 : 1, work));
  return [`${names.length - failed} passed, ${failed} failed`, failed > 0 ? 1 : 0];
}

const [lastLine, code] = await main().catch((error) => [error.message, 2]);
process.stdout.write(`${lastLine}\n`, () => process.exit(code));
