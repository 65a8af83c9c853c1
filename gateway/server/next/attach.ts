import { subscribe } from 'node:diagnostics_channel';
import { IncomingMessage, type Server } from 'node:http';
import { Server as NetServer } from 'node:net';
import { processWide } from '../../core/process-wide.ts';
import type { Gateway } from '../../gateway.ts';
import { stampPeer } from '../../transport/peer-stamp.ts';
import { listenOn, servedServers } from '../listeners.ts';
import { appRouteTable } from './catch-all.ts';
import { isHotReload } from './hot-reload.ts';

/**
 * Watches this process's HTTP servers, and notes each client's address for App Router handlers. With `attach`,
 * the gateway also goes ahead of Next's router on Next's own server.
 */
export function joinServers(gateway: Gateway, attach: boolean): void {
  const state = processWide('joined', () => ({ isWatching: false, attach }));
  state.attach ||= attach;
  if (state.isWatching) return;
  state.isWatching = true;

  const served = servedServers();
  const checked = new WeakSet<Server>();
  const consider = (server: unknown) => {
    if (!state.attach || !isHttpServer(server) || served.has(server) || checked.has(server)) return;
    checked.add(server);
    if (isNextServer(server)) attachTo(server, gateway);
  };
  // Node publishes a request before it calls the listeners, so the gateway can attach in time for this very
  // request.
  subscribe('http.server.request.start', (message) => {
    const { server, request } = Object(message);
    if (served.has(server)) return;
    consider(server);
    if (request instanceof IncomingMessage) stampPeer(request);
  });
  // Node publishes nothing for an upgrade, which may be a server's first request, so watch connections too.
  if (attach) subscribe('net.server.socket', (message) => consider(Object(message).socket?.server));
}

function isHttpServer(server: unknown): server is Server {
  return server instanceof NetServer && 'keepAliveTimeout' in server;
}

/**
 * Whether this is Next's server and not another, such as one for metrics. Next puts its own port into `PORT`.
 */
function isNextServer(server: Server): boolean {
  const address = server.address();
  return typeof address === 'object' && address?.port === Number(process.env.PORT);
}

function attachTo(server: Server, gateway: Gateway): void {
  const routeTable = appRouteTable(gateway);
  const found = routeTable();
  if (!found)
    gateway.log.warn("Not attached: the app's build is not in the current folder. The catch-all serves.");
  for (const warning of found?.warnings(gateway.config) ?? []) gateway.log.warn(warning);
  if (!found?.containsGateway) return;

  const takeOver = (event: 'request' | 'upgrade') => {
    const listeners = server.rawListeners(event);
    server.removeAllListeners(event);
    return (...args: unknown[]) => {
      for (const listener of listeners) Reflect.apply(listener, server, args);
    };
  };
  const [request, upgrade] = [takeOver('request'), takeOver('upgrade')];
  const upgraded = listenOn(server, gateway, {
    owns: (path) => routeTable()?.owns(path) ?? true,
    screens: (path) => routeTable()?.screens(path) ?? false,
    request,
    upgrade(req, socket, isRouted) {
      const isForNext = !isRouted || (process.env.NODE_ENV === 'development' && isHotReload(req));
      if (isForNext) upgrade(req, socket, Buffer.alloc(0));
      return isForNext;
    },
  });
  // Close WebSockets at shutdown. Next waits for every connection, and these would never end.
  const drain = () => {
    gateway.draining = true;
    for (const socket of upgraded) socket.destroy();
  };
  for (const signal of ['SIGTERM', 'SIGINT'])
    if (process.listenerCount(signal) > 0) process.once(signal, drain);
  gateway.log.info("attached to Next's server");
}
