import { forThisTest } from '../../support/fixture.ts';
import { startGateway } from '../../support/gateway.ts';
import { until } from '../../support/http.ts';
import { Visitor } from '../../support/identity.ts';
import { PASSWORD, signInConfig, startSimpleJwt } from '../../support/sign-in.ts';

export const BLOG = 'https://blog.test';

export function visitorOf(gateway) {
  const visitor = new Visitor({ [BLOG]: gateway.url });
  const get = (path, options) => visitor.send(`${BLOG}/api${path}`, options);
  const post = (path, json, options) => get(path, { method: 'POST', json, ...options });
  return Object.assign(visitor, {
    get,
    post,
    logIn: (username = 'ann', options = {}) => post('/login', { username, password: PASSWORD }, options),
    form: (path, fields, headers) =>
      get(path, {
        method: 'POST',
        body: String(new URLSearchParams(fields)),
        headers: {
          accept: 'text/html,*/*;q=0.8',
          'content-type': 'application/x-www-form-urlencoded',
          ...headers,
        },
      }),
  });
}

/** A Simple JWT backend with gateways in front. `change` edits the routes file, which it gets as data. */
export async function signInScene({
  change,
  session,
  redis,
  nodes: count = 1,
  files,
  env,
  ...settings
} = {}) {
  const backend = await forThisTest(startSimpleJwt(settings));
  const config = signInConfig(backend.url, BLOG, session);
  change?.(config);
  const start = async () => {
    const options = { files, env: { REDIS_URL: redis?.url ?? '', LOG_LEVEL: 'debug', ...env } };
    const node = await forThisTest(startGateway(JSON.stringify(config, null, 1), options));
    await until(async () => (await node.request('/api/health')).json.status === 'ok');
    return node;
  };
  const nodes = await Promise.all(Array.from({ length: count }, start));
  const visitor = () => visitorOf(nodes[0]);
  const signedIn = async (name) => {
    const made = visitor();
    const reply = await made.logIn(name);
    if (reply.status !== 200) throw new Error(`The sign-in answered ${reply.text}`);
    return made;
  };
  return { backend, config, nodes, gateway: nodes[0], visitor, signedIn };
}
