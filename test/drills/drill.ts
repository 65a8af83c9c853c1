import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { number } from '../bench/figures.ts';
import { startPostern } from '../bench/postern.ts';
import { openSockets, residentMb } from '../bench/processes.ts';
import { until } from '../support/http.ts';

const SPARE_TIMERS = 10;

/** What one drill works with. All that it starts is closed when it ends. */
export class Drill {
  figures = [];
  faults = [];
  #closers = [];
  #gateways = [];

  constructor({ quick, seed }) {
    this.quick = quick;
    this.seed = seed;
  }

  size(full, quick) {
    return this.quick ? quick : full;
  }

  report(text) {
    this.figures.push(text);
  }

  /** Records a fault and goes on, so that one run shows them all. */
  expect(holds, fault) {
    if (!holds) this.faults.push(fault);
  }

  atMost(what, value, limit, unit = '') {
    const text = `${what}: ${number(value)}${unit} (at most ${number(limit)})`;
    if (value <= limit) this.report(text);
    else this.faults.push(text);
  }

  /** A limit on time, which the quick form leaves alone, since it shares its machine. */
  timely(what, value, limit, unit = ' ms') {
    if (!this.quick) this.atMost(what, value, limit, unit);
  }

  own(resource) {
    this.#closers.push(() => resource.close());
    return resource;
  }

  async gateway(config, options) {
    const gateway = this.own(await startPostern(config, { probed: true, ...options }));
    this.#gateways.push(gateway);
    return gateway;
  }

  upstream(handler) {
    return this.#listen(http.createServer({ keepAliveTimeout: 600_000, maxHeaderSize: 65_536 }, handler));
  }

  /** A server that gives `reply(socket, path)` the bare socket once a request's headers are in. */
  rawUpstream(reply) {
    const server = net.createServer({ noDelay: true }, (socket) => {
      let head = '';
      socket.on('data', (data) => {
        head = (head + data.toString('latin1')).slice(-100_000);
        const [, path] = /[A-Z]+ (\S+) HTTP\/1\.1\r\n.*?\r\n\r\n/s.exec(head) ?? [];
        if (path === undefined) return;
        head = '';
        reply(socket, path);
      });
    });
    return this.#listen(server);
  }

  async #listen(server) {
    const sockets = new Set();
    server.on('connection', (socket) => {
      sockets.add(socket);
      socket.on('error', () => {}).once('close', () => sockets.delete(socket));
    });
    await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
    const host = `127.0.0.1:${server.address().port}`;
    const close = () => {
      server.close();
      for (const socket of sockets) socket.destroy();
    };
    return this.own({ server, sockets, host, url: `http://${host}`, close });
  }

  /** Checks that a gateway whose traffic has stopped has no request under way, nor more than it had `before`. */
  async settles(gateway, before, ...upstreams) {
    const mostSockets = before.sockets + 2;
    const inFlight = async () => (await gateway.metric('postern_requests_in_flight')) - 1;
    const sockets = () => {
      // Pooled connections are rightly kept, so the other end closes those.
      for (const { server } of upstreams) server.closeIdleConnections?.();
      return openSockets(gateway.pid);
    };
    await until(async () => sockets() <= mostSockets && (await inFlight()) <= 0).catch(() => {});
    this.atMost('requests left under way', Math.max(0, await inFlight()), 0);
    let after;
    // Work in the background, such as refreshing a stale entry, can hold timers a little longer,
    // and the connection that asked for the metrics may still be closing.
    await until(async () => {
      // Each look is a full garbage collection.
      if (after) await sleep(1000);
      after = await holdings(gateway);
      return after.sockets <= mostSockets && after.timers <= before.timers + SPARE_TIMERS;
    }).catch(() => {});
    this.atMost('sockets left', after.sockets, mostSockets);
    this.atMost('timers left', after.timers, before.timers + SPARE_TIMERS);
  }

  /** No drill may crash a gateway or draw a 500 from it. */
  async checkGateways() {
    for (const gateway of this.#gateways) {
      if (gateway.child.killed) continue;
      assert.ok(gateway.isRunning(), `The gateway crashed:\n${gateway.output().slice(-2000)}`);
      const errors = await gateway.metric('postern_requests_total', '"500"');
      const lines = gateway.output().match(/^.*"internal_error".*$/gm) ?? [];
      this.expect(errors === 0, `${errors} requests got 500:\n${lines.slice(0, 5).join('\n')}`);
    }
  }

  async close() {
    for (const close of this.#closers.splice(0).reverse()) await close();
  }
}

export async function holdings(gateway) {
  const { pid } = gateway;
  return { residentMb: residentMb(pid), sockets: openSockets(pid), ...(await gateway.probe('holdings')) };
}
