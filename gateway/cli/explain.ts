import { parseArgs } from 'node:util';
import { summarise } from '../admin/route-summary.ts';
import { headerKeyReader } from '../cache/header-key.ts';
import { describePurge } from '../cache/purge-settings.ts';
import { cacheKey } from '../cache/route-cache.ts';
import { cachesOf } from '../cache/settings.ts';
import { describeTags } from '../cache/tags.ts';
import type { Env } from '../config/environment.ts';
import { formatSize } from '../config/values.ts';
import type { Call, Handler, PlannedCall, PlannedRun } from '../core/call.ts';
import type { Limits, RouteConfig } from '../core/config.ts';
import { isGatewayError } from '../core/errors.ts';
import { isMapping } from '../core/json.ts';
import { requireValues } from '../core/required-values.ts';
import { namedValues, scopeOf } from '../core/template.ts';
import { createGateway } from '../gateway.ts';
import { parametersGuard } from '../guards/parameters/guard.ts';
import { requireGuard } from '../guards/require/guard.ts';
import { valuesRequiredFor } from '../guards/require/settings.ts';
import { signatureGuard } from '../guards/signed/guard.ts';
import { isCredentialHeader } from '../http/credentials.ts';
import { isSafeMethod } from '../http/headers.ts';
import { HANDLER_KINDS, traitsOf } from '../routes-file/features.ts';
import { formatQuery } from '../routing/url.ts';
import type { Version } from '../runtime/live-config.ts';
import { REQUEST_OPTIONS, readRequest } from './request-line.ts';

function printer({ secrets }: Version) {
  return (label: string, text: string) => console.log(secrets.mask(`${label.padEnd(12)}${text}`));
}

export async function explain(args: string[], env: Env): Promise<number> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: REQUEST_OPTIONS,
  });
  const request = readRequest(positionals, values.header);

  // Without Redis and without a log: nothing is sent anywhere.
  const quiet = { ...env, REDIS_URL: '', LOG_LEVEL: 'silent', OTEL_SDK_DISABLED: 'true' };
  const gateway = await createGateway({ config: values.config, env: quiet, watch: false });
  const version = gateway.current;
  const { call, endpoint } = gateway.open({ ...request, websocket: false, openBody: undefined });
  const print = printer(version);
  try {
    const { route, pipeline, name } = endpoint;
    if (route && pipeline) await explainRoute(version, route, pipeline.handler, call);
    else {
      if (!endpoint.hasEffects) await endpoint.run(call);
      print('Answered', `by the gateway itself: ${name}`);
    }
    return 0;
  } catch (error) {
    if (!isGatewayError(error)) throw error;
    print('Refused', `${error.status} ${error.code}: ${error.message}`);
    const { basePath } = version.config;
    if (!request.url.includes(basePath)) print('Hint', `Every route is under ${basePath}.`);
    return 1;
  }
}

async function explainRoute(version: Version, route: RouteConfig, handler: Handler, call: Call) {
  const print = printer(version);
  const printList = (label: string, lines: string[]) => {
    for (const [index, line] of lines.entries()) print(index === 0 ? label : '', line);
  };
  const { config, services } = version;
  const summary = summarise(config, route);
  print('Route', `${route.name}  ${summary.methods.join(', ')} ${summary.path}`);
  printList('Guards', summary.guards.length > 0 ? summary.guards : ['none']);
  standInForUserAndBody(route, call);
  if (route.signed) await signatureGuard(route, route.signed, services.verifier)(call);
  await parametersGuard(route)(call);
  print('Parameters', JSON.stringify({ ...call.verified.params, ...call.verified.query }));
  // A test that may read the user or the body cannot be decided from their stand-ins. A function is
  // not run, since it may send or change something.
  if (typeof route.require === 'string' && !route.auth && !route.body.schema)
    await requireGuard(route, route.require, services)(call);
  const ofUrl = valuesRequiredFor(route, call.method).filter(
    ({ scope }) => scope === 'params' || scope === 'query',
  );
  requireValues(ofUrl, scopeOf(call));
  print('Timeout', summary.timeout);
  printList('Limits', sizeLimitsOf(route, config.limits));
  const reads = call.method === 'GET' || call.method === 'HEAD';
  print('Cache', (reads && summary.cache) || 'none');
  if (route.cache && reads) {
    const variant = (await handler.variance?.variant(call)) ?? '';
    const caches = cachesOf(route, traitsOf(route));
    const { suffix } = headerKeyReader(caches, handler.variance)(call);
    print('Cache key', cacheKey(services.fingerprint(route), call, variant + suffix).trim());
    print('Cache tags', describeTags(caches, scopeOf(call)));
  }
  if (route.purge && !isSafeMethod(call.method)) print('Purges', describePurge(route, scopeOf(call)));
  print('Handler', summary.handler);
  if (handler.source) print(...handler.source(call));
  for (const planned of handler.describe?.(call) ?? []) {
    if ('function' in planned) printRun(version, planned);
    else printCall(version, planned);
  }
  if (typeof route.shape === 'object') print('Shape', `the function ${route.shape.run}`);
}

/** A route that streams its upstream's reply holds none of it, so neither limit applies. */
function sizeLimitsOf({ shape, handler }: RouteConfig, { result, bufferedReplies }: Limits): string[] {
  if (shape === undefined && handler.kind !== 'compose') return [];
  return [
    `502 if an expression makes more than ${formatSize(result)} (limits.result)`,
    `503 if the node would hold more than ${formatSize(bufferedReplies)} of replies (limits.bufferedReplies)`,
  ];
}

/** Credentials are not checked, since that could mean a call to a key server. Claims and the body show by name. */
function standInForUserAndBody({ handler, auth }: RouteConfig, call: Call): void {
  const { always = [], sometimes = [] } = HANDLER_KINDS[handler.kind].placeholders?.(handler) ?? {};
  const { user, body } = namedValues([...always, ...sometimes]);
  const claims = { sub: '(user.sub)', ...(isMapping(user) && user) };
  if (auth) call.verified.user = { id: '', cacheKey: '(user)', claims };
  call.verified.json = body;
}

function printRun(version: Version, planned: PlannedRun) {
  const print = printer(version);
  print('Function', `${planned.step}: ${planned.function}`);
  for (const rule of planned.rules ?? []) print('', `  (${rule})`);
}

function printCall(version: Version, { step, rules = [], upstream, method, path, headers }: PlannedCall) {
  const print = printer(version);
  const own = version.services.upstream(upstream).config;
  const masked = Object.keys(own.query).map((name) => `${name}=***`);
  const shown = masked.length > 0 ? path.slice(0, -formatQuery(own.query).length) + masked.join('&') : path;
  print('Upstream', `${step ? `${step}: ` : ''}${method} ${own.origin}${shown}`);
  for (const rule of rules) print('', `  (${rule})`);
  for (const [name, value] of Object.entries(headers)) {
    const isSecret = Object.hasOwn(own.headers, name) || isCredentialHeader(name);
    if (value !== undefined) print('', `  ${name}: ${isSecret ? '***' : value}`);
  }
}
