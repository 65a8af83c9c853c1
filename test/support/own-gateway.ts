import { forThisTest } from './fixture.ts';
import { startGateway } from './gateway.ts';
import { sendJson, startUpstream } from './http.ts';

const echo = (req, res, { body }) =>
  sendJson(res, { url: req.url, headers: req.headers, body: String(body) });

/**
 * A gateway from `createGateway` that is also served on a socket, before one upstream, which the routes know as
 * `api` and as the transparent `own`. `calls` lists the method and URL of all that reached the upstream.
 */
export async function startOwnGateway(routes, { answer = echo, top = '', ...options } = {}) {
  const calls = [];
  const origin = await forThisTest(
    startUpstream((req, res, rest) => {
      calls.push(`${req.method} ${req.url}`);
      return answer(req, res, rest);
    }),
  );
  const upstreams = `upstreams: { api: { url: "${origin.url}" }, own: { url: "${origin.url}", transparent: true } }`;
  const served = await forThisTest(
    startGateway(`version: 1\n${top}\n${upstreams}\nroutes:\n${routes}`, options),
  );
  return { ...served, calls };
}
