import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { number } from '../bench/figures.ts';
import { peakResidentMb, scratchFolder } from '../bench/processes.ts';
import { answerItem, MB, times } from './traffic.ts';

const routeText = (n) => `  route-${n}:
    path: /section-${n}/[id]
    params: { id: integer }
    rateLimit: 100/1m
    cache: 1m
    proxy:
      upstream: origin
      path: /items/${n}/\${params.id}
`;

/** The time from starting the process to the last route's first answer. */
async function manyRoutes(drill) {
  const count = drill.size(10_000, 100);
  const origin = await drill.upstream(answerItem);
  const file = join(scratchFolder(), 'routes.yaml');
  const text = `version: 1\nupstreams:\n  origin: { url: "${origin.url}" }\nroutes:\n${times(count, routeText).join('')}`;
  writeFileSync(file, text);
  const startedAt = performance.now();
  const gateway = await drill.gateway({}, { env: { GATEWAY_CONFIG: file } });
  const { status } = await gateway.request(`/api/section-${count - 1}/7`);
  drill.timely('first answer after', performance.now() - startedAt, 5000);
  drill.expect(status === 200, `The last route answered ${status}.`);
  drill.report(
    `${number(count)} routes in ${number(text.length / MB, 1)} MB; peak memory ${number(peakResidentMb(gateway.pid))} MB`,
  );
}

export const manyRoutesDrills = { 'many-routes': manyRoutes };
