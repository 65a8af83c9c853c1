# yaml-language-server: $schema=../routes.schema.json
# Calls go to the least busy healthy instance. For several gateway nodes, give each the same REDIS_URL and keys.
version: 1

upstreams:
  backend:
    url:
      - ${BACKEND_A:-http://127.0.0.1:4001}
      - ${BACKEND_B:-http://127.0.0.1:4002}
    health: { path: /health, interval: 5s }
    retries: 1

routes:
  shop:
    path: /shop/[...rest]
    methods: [GET, POST]
    rateLimit: 600/1m
    proxy: { upstream: backend }
