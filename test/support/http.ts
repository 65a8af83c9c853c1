import { randomInt } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';

/**
 * A loopback server. `requests` records what it received. The body is read before `handler(req, res, seen)`
 * runs, unless `streaming` is set.
 */
export async function startUpstream(handler, { streaming = false } = {}) {
  const requests = [];
  const server = http.createServer(async (req, res) => {
    const seen = { method: req.method, url: req.url, headers: req.headers, body: undefined, closed: false };
    requests.push(seen);
    res.on('close', () => {
      seen.closed = true;
    });
    if (!streaming) {
      seen.body = await readAll(req).catch(() => undefined);
      if (!seen.body) return;
    }
    await handler(req, res, seen);
  });
  server.keepAliveTimeout = 60_000;
  server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 });
  await once(server, 'listening');
  const { port } = server.address();
  return {
    server,
    port,
    url: `http://127.0.0.1:${port}`,
    requests,
    /** How many requests had a URL that starts with `prefix`. */
    hits: (prefix = '') => requests.filter(({ url }) => url.startsWith(prefix)).length,
    close() {
      server.closeAllConnections();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}

export function sendJson(res, value, status = 200, headers = {}) {
  res.writeHead(status, { 'content-type': 'application/json', ...headers });
  res.end(JSON.stringify(value));
}

export async function readAll(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Starts a request whose path goes out exactly as given. The caller ends `req`. */
export function open(origin, path, { method = 'GET', headers = {}, ...options } = {}) {
  const req = http.request(origin, { path, method, headers, agent: false, ...options });
  const response = new Promise((resolve, reject) => req.on('response', resolve).on('error', reject));
  response.catch(() => {});
  return { req, response };
}

/** One whole exchange, with nothing normalised or decompressed. */
export async function request(origin, path, { body, json, ...options } = {}) {
  const type = json === undefined ? {} : { 'content-type': 'application/json' };
  const { req, response } = open(origin, path, { ...options, headers: { ...type, ...options.headers } });
  req.end(json === undefined ? body : JSON.stringify(json));
  const res = await response;
  const bytes = await readAll(res);
  return {
    status: res.statusCode,
    headers: res.headers,
    body: bytes,
    get text() {
      return bytes.toString();
    },
    get json() {
      return JSON.parse(bytes.toString());
    },
  };
}

// Below the ports that the system hands out: a child process takes seconds to bind its port, and any other
// server that got it first would answer in its place.
const FIRST_PORT = 12_000;
const PORTS = 20_000;

/** The UDP port of the same number is held until this process ends, so that no other run picks it meanwhile. */
export async function freePort() {
  for (let tries = 0; tries < 1000; tries++) {
    const port = FIRST_PORT + randomInt(PORTS);
    const claim = dgram.createSocket('udp4').bind(port, '127.0.0.1').unref();
    let isFree = await once(claim, 'listening').catch(() => false);
    if (isFree) {
      const server = net.createServer().listen(port, '127.0.0.1');
      isFree = await once(server, 'listening').catch(() => false);
      await new Promise((resolve) => server.close(resolve));
    }
    if (isFree) return port;
    claim.close();
  }
  throw new Error('No port is free.');
}

/** A promise that the test opens, to order a race without sleeping. */
export function barrier() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { opened, open };
}

/** Polls until `condition` gives something truthy, and returns that. */
export async function until(condition, timeout = 15_000) {
  const endsAt = Date.now() + timeout;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (Date.now() > endsAt) throw new Error(`Still false after ${timeout} ms: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 15));
  }
}
