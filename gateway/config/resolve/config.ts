import { dirname } from 'node:path';
import type { Site } from '../report.ts';
import type { FileEntry } from '../schema/file.ts';
import type { Config } from '../types.ts';
import type { Variables } from '../variables.ts';
import { resolveProvider } from './auth.ts';
import { resolveEach } from './context.ts';
import { SchemaChecker } from './json-schema.ts';
import { PathTable } from './paths.ts';
import { checkPurgedRoutes, resolveCors } from './policies.ts';
import { type RouteContext, resolveRoute } from './route.ts';
import { resolveUpstreams } from './upstream.ts';

/** Applies defaults and checks everything that involves more than one value. */
export function resolveConfig(path: string, file: FileEntry, root: Site, variables: Variables): Config {
  const context: RouteContext = {
    file,
    dir: dirname(path),
    variables,
    schemas: new SchemaChecker(),

    providers: resolveEach(file.auth, root.at('auth'), resolveProvider),
    cors: resolveCors(file.cors, root.at('cors')),
    paths: new PathTable(),
  };
  if (file.trustedProxies.some((range) => range.endsWith('/0'))) {
    const message = 'every peer is trusted, so callers can choose their own address and escape rate limits';
    root.at('trustedProxies').warn(message, 'List only your load balancers.');
  }
  const config: Config = {
    file: path,
    basePath: file.basePath,
    trustedProxies: file.trustedProxies,
    cors: context.cors,
    limits: file.limits,
    redis: file.redis,
    upstreams: resolveUpstreams(root.at('upstreams'), context),
    auth: context.providers,
    routes: resolveEach(file.routes, root.at('routes'), (entry, site, name) =>
      resolveRoute(entry, site, name, context),
    ),
  };
  checkPurgedRoutes(config.routes, root.at('routes'));
  return config;
}
