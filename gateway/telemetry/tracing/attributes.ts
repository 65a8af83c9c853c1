// What a span says, by OpenTelemetry's HTTP conventions.

import type { Attributes } from '@opentelemetry/api';
import { LRUCache } from 'lru-cache';
import type { Call } from '../../core/call.ts';
import { remembered } from '../../core/remembered.ts';
import type { AboutCall, TracedRequest } from '../../core/trace.ts';
import { header } from '../../http/headers.ts';
import { publicHost, publicScheme } from '../../http/site.ts';
import { portOf } from '../../http/url-parts.ts';
import type { Outcome } from '../log.ts';
import { redactQuery, redactUrl } from './redaction.ts';

const KNOWN_METHODS = new Set([
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'DELETE',
  'CONNECT',
  'OPTIONS',
  'TRACE',
  'PATCH',
]);

/** The same few origins recur, and parsing one is a tenth of the cost of a span. */
const servers = new LRUCache<string, { address?: string; port?: number }>({ max: 100 });

function serverAt(origin: string) {
  const url = URL.parse(origin);
  return url ? { address: url.hostname, port: Number(portOf(url)) } : {};
}

/** `pattern` is the route's path. The request's own path would give every id a name of its own. */
export function spanName(method: string, pattern?: string): string {
  const name = KNOWN_METHODS.has(method) ? method : 'HTTP';
  return pattern ? `${name} ${pattern}` : name;
}

/** `search` is the query as it came, before any guard took its own parameters out. */
export function serverAttributes(
  call: Call,
  search: string,
  pattern: string | undefined,
  outcome: Outcome,
): Attributes {
  const { method } = call;
  const { route, status, error } = outcome;
  const isKnownMethod = KNOWN_METHODS.has(method);
  // A reply that broke off has a good status and an error.
  const hasFailed = Math.max(status, error?.status ?? 0) >= 500;
  return {
    'http.request.method': isKnownMethod ? method : '_OTHER',
    'http.request.method_original': isKnownMethod ? undefined : method,
    'url.path': call.path,
    'url.query': search ? redactQuery(search) : undefined,
    'url.scheme': publicScheme(call),
    'http.route': pattern,
    'http.response.status_code': status,
    'client.address': call.address,
    'server.address': remembered(servers, `http://${publicHost(call) ?? ''}`, serverAt).address,
    'user_agent.original': header(call.headers, 'user-agent'),
    'postern.route': route,
    'postern.cache': call.forReply.cacheResult,
    'error.type': hasFailed ? (error?.code ?? String(status)) : undefined,
  };
}

export function clientAttributes(request: TracedRequest, about?: AboutCall, route?: string): Attributes {
  const { method, origin, path } = request;
  const isKnownMethod = KNOWN_METHODS.has(method);
  const server = remembered(servers, origin, serverAt);
  return {
    'http.request.method': isKnownMethod ? method : '_OTHER',
    'http.request.method_original': isKnownMethod ? undefined : method,
    'server.address': server.address,
    'server.port': server.port,
    'url.full': origin + redactUrl(path, about?.secretQuery),
    'http.request.resend_count': about?.resends || undefined,
    'postern.route': route,
    'postern.upstream': about?.upstream,
    'postern.step': about?.step,
  };
}

/** `result` is the reply's status, or an error's code. */
export function clientResultAttributes(result: number | string): Attributes {
  if (typeof result === 'string') return { 'error.type': result };
  return { 'http.response.status_code': result, 'error.type': result >= 400 ? String(result) : undefined };
}
