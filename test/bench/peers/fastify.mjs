import proxy from '@fastify/http-proxy';
import fastify from 'fastify';

await fastify({ logger: false })
  .register(proxy, { upstream: process.env.ORIGIN, prefix: '/items', rewritePrefix: '/items' })
  .listen({ host: '127.0.0.1', port: Number(process.env.PORT) });
