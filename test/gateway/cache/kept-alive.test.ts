import { Agent } from 'node:http';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { scenario } from '../../support/fixture.ts';
import { readAll } from '../../support/http.ts';

// Small hits on a kept-alive connection are written by a path of their own.

const ROUTES = `
cors: { origins: [https://app.test] }
upstreams:
  api: { url: "\${ORIGIN}", transparent: true }
routes:
  ttl: { path: /ttl, rateLimit: 99/1h, cache: 1h, proxy: { upstream: api } }
  rfc: { path: /rfc, cache: upstream, proxy: { upstream: api } }
`;
const BYTES = Buffer.from(Array.from({ length: 512 }, (_, n) => n % 256));

function origin(_, res) {
  res.writeHead(200, {
    'cache-control': 'max-age=600',
    'cache-status': 'inner; hit',
    'content-disposition': Buffer.from('attachment; filename="日本.bin"').toString('latin1'),
    'x-request-id': 'theirs',
    'x-twice': ['a', 'b'],
    vary: 'X-Kind',
  });
  res.end(BYTES);
}

test.each(['/api/ttl', '/api/rfc'])(
  'a hit on %s is the same whether or not the connection is kept',
  async (path) => {
    const { gateway } = await scenario(ROUTES, origin);
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const comparable = ({ status, body, headers }) => {
      const { connection, 'keep-alive': hint, ...rest } = headers;
      for (const name of ['date', 'age', 'ratelimit', 'cache-status'])
        rest[name] &&= rest[name].replace(/\d+/g, 'N');
      return { status, body, headers: rest };
    };
    await gateway.request(path);
    for (const cors of [{}, { origin: 'https://app.test' }, {}, {}]) {
      const headers = { ...cors, 'x-request-id': 'ours' };
      const kept = await gateway.request(path, { headers, agent });
      expect([kept.headers['keep-alive'], kept.body]).toEqual(['timeout=65', BYTES]);
      expect(comparable(kept)).toEqual(comparable(await gateway.request(path, { headers })));
    }
  },
);

test('pipelined hits come back whole and in order', async () => {
  const { gateway } = await scenario(ROUTES, origin);
  await gateway.request('/api/ttl');
  const socket = connect(Number(new URL(gateway.url).port), '127.0.0.1');
  const ask = (id, more = '') =>
    `GET /api/ttl HTTP/1.1\r\nhost: localhost\r\nx-request-id: ${id}\r\n${more}\r\n`;
  socket.write(ask(1) + ask(2) + ask(3, 'connection: close\r\n'));
  const heads = (await readAll(socket)).toString('latin1').split(BYTES.toString('latin1'));
  expect(
    heads.map((head) => /^HTTP\/1.1 200 OK\r\n.*x-request-id: (\d)\r\n.*\r\n$/s.exec(head)?.[1] ?? head),
  ).toEqual(['1', '2', '3', '']);
});
