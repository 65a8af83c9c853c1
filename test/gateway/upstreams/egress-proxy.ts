import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { onTestFinished } from 'vitest';

const LOGIN = `Basic ${btoa('ops:p@ss-of-the-proxy')}`;

/**
 * A forward proxy that connects only to loopback, whatever host it is asked for. With `tunnels: false` it
 * refuses CONNECT, as a stock Squid does for every port but 443, by sending `refusal`. With `requests: false`
 * it only tunnels. A test may change `rules` at any time.
 */
export async function startProxy(settings = {}) {
  const rules = { tunnels: true, requests: true, refusal: 'HTTP/1.1 403 Forbidden\r\n\r\n', ...settings };
  const refused = [];
  const tunnels = [];
  const requests = [];
  const server = http.createServer((req, res) => {
    const { 'proxy-authorization': login, ...headers } = req.headers;
    if (login !== LOGIN) return res.writeHead(407).end();
    if (!rules.requests) return res.writeHead(405).end();
    requests.push({ url: req.url, headers });
    const { port, pathname, search } = new URL(req.url);
    const options = { host: '127.0.0.1', port, path: pathname + search, method: req.method, headers };
    const onward = http.request({ ...options, agent: false }, (reply) =>
      reply.pipe(res.writeHead(reply.statusCode, reply.headers)),
    );
    onward.on('error', () => {
      if (res.headersSent) res.destroy();
      else res.writeHead(503, { 'x-squid-error': 'ERR_CONNECT_FAIL 111' }).end();
    });
    req.pipe(onward);
  });
  server.on('connect', ({ url, headers }, socket) => {
    socket.on('error', () => {});
    if (headers['proxy-authorization'] !== LOGIN) return socket.end('HTTP/1.1 407 No\r\n\r\n');
    if (!rules.tunnels) {
      refused.push(url);
      return socket.end(rules.refusal);
    }
    tunnels.push(url);
    const far = net.connect(url.split(':').at(-1), '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    socket.pipe(far.on('error', () => socket.destroy())).pipe(socket);
    onTestFinished(() => void socket.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return {
    rules,
    refused,
    tunnels,
    requests,
    url: `http://ops:p%40ss-of-the-proxy@127.0.0.1:${server.address().port}`,
  };
}
