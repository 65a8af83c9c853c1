// Prints the members of all that the package in the given folder exports, and of the objects that those give.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const root = process.argv[2];
const BUILT_IN = [null, Object.prototype, Function.prototype, Error.prototype];

/** Its own members and its classes', and again with brackets those that can be called. */
function print(label, object) {
  for (let holder = object; !BUILT_IN.includes(holder); holder = Object.getPrototypeOf(holder)) {
    const names = typeof holder === 'function' ? Object.keys(holder) : Object.getOwnPropertyNames(holder);
    for (const name of names.filter((each) => each !== 'constructor')) {
      console.log(`${label}.${name}`);
      if (typeof object[name] === 'function') console.log(`${label}.${name}()`);
    }
  }
}

const modules = {};
for (const [entry, target] of Object.entries(JSON.parse(readFileSync(join(root, 'package.json'))).exports)) {
  if (!target.default) continue;
  modules[entry] = await import(pathToFileURL(join(root, target.default)));
  print(entry, modules[entry]);
  for (const [name, value] of Object.entries(modules[entry])) print(`${entry}.${name}`, value);
}
const { ConfigError, createGateway, loadConfig, serve } = modules['.'];
const { ApiError, createClient } = modules['./client'];

writeFileSync('routes.yaml', 'version: 1\nroutes: { own: { path: /own, local: true } }');
const env = { LOG_LEVEL: 'silent' };
const gateway = await createGateway({ config: 'routes.yaml', env, watch: false });
const server = await serve(gateway, { host: '127.0.0.1', port: 0 });
const transaction = gateway.begin({ method: 'GET', url: '/api/own', headers: {}, peer: '127.0.0.1' });
const objects = {
  gateway,
  server,
  transaction,
  call: transaction.call,
  deadline: transaction.call.deadline,
  endpoint: transaction.endpoint,
  version: gateway.version,
  snapshot: await gateway.snapshot(),
  loaded: loadConfig('routes.yaml', { env }),
  client: createClient(),
  handlers: modules['./next'].gateway.handlers,
  apiError: new ApiError(new Response(null, { status: 500 })),
  configError: new ConfigError([]),
};
for (const [label, object] of Object.entries(objects)) print(label, object);
await server.close();
