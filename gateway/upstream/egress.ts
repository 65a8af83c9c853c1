import { request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { isIP, type LookupFunction, type Socket } from 'node:net';
import { unescape as decodeLeniently } from 'node:querystring';
import ipaddr from 'ipaddr.js';
import type { buildConnector } from 'undici';
import { codeOf } from '../core/errors.ts';
import { inRanges, parseRanges } from '../core/ranges.ts';
import { isSuccess } from '../http/status.ts';
import { portOf, unbracketed } from '../http/url-parts.ts';
import type { EgressConfig } from './egress-settings.ts';
import { NO_TUNNEL } from './failures.ts';

/** Whether a `NO_PROXY` list names this host. */
export function isExcepted(except: readonly string[], hostname: string, port: string): boolean {
  const host = unbracketed(hostname).replace(/\.$/, '');
  return except.some((entry) => {
    if (entry === '*') return true;
    if (entry.includes('/'))
      return (
        isIP(host) !== 0 && ipaddr.isValidCIDR(entry) && inRanges(ipaddr.process(host), parseRanges([entry]))
      );
    const [, written = entry, onlyPort = port] = isIP(entry) ? [] : (/^(.*):(\d+)$/.exec(entry) ?? []);
    const name = unbracketed(written).replace(/^\*?\./, '');
    return onlyPort === port && (host === name || host.endsWith(`.${name}`));
  });
}

/**
 * Dials through a CONNECT tunnel. With `judge`, the name is resolved here and the proxy is given the address,
 * since the proxy's own answer to the name could be any other.
 */
export function throughProxy(
  direct: buildConnector.connector,
  egress: EgressConfig,
  timeout: number,
  judge?: LookupFunction,
): buildConnector.connector {
  const proxy = new URL(egress.url);
  return (options, done) => {
    const { hostname, protocol } = options;
    const port = portOf(options);
    if (isExcepted(egress.except, hostname, port)) return direct(options, done);
    addressFor(unbracketed(hostname), judge)
      .then((address) => tunnel(proxy, `${isIP(address) === 6 ? `[${address}]` : address}:${port}`, timeout))
      .then((socket) =>
        protocol === 'https:' ? direct({ ...options, httpSocket: socket }, done) : done(null, socket),
      )
      .catch((error) => done(error, null));
  };
}

async function addressFor(host: string, judge: LookupFunction | undefined): Promise<string> {
  if (!judge || isIP(host)) return host;
  return new Promise((resolve, reject) =>
    judge(host, {}, (error, address) => (error ? reject(error) : resolve(String(address)))),
  );
}

function tunnel(proxy: URL, authority: string, timeout: number): Promise<Socket> {
  const login =
    proxy.username && Buffer.from(decodeLeniently(`${proxy.username}:${proxy.password}`)).toString('base64');
  const host = unbracketed(proxy.hostname);
  return new Promise((resolve, reject) => {
    const fail = (reason: string) => reject(Object.assign(new Error(reason), { code: NO_TUNNEL }));
    (proxy.protocol === 'https:' ? secureRequest : plainRequest)({
      host,
      port: proxy.port,
      // Otherwise the proxy's certificate is checked against the Host header.
      servername: isIP(host) ? '' : host,
      method: 'CONNECT',
      path: authority,
      headers: { host: authority, ...(login && { 'proxy-authorization': `Basic ${login}` }) },
      agent: false,
      signal: AbortSignal.timeout(timeout),
    })
      .on('error', (error) => fail(`the egress proxy could not be reached (${codeOf(error)})`))
      .on('connect', ({ statusCode = 0 }, socket) => {
        if (isSuccess(statusCode)) return resolve(socket.setNoDelay());
        socket.destroy();
        fail(`the egress proxy answered ${statusCode}`);
      })
      .end();
  });
}
