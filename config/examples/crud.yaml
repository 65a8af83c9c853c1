# yaml-language-server: $schema=../routes.schema.json
# Reads are cached, and each write purges them. Add `auth` before you make these routes public.
version: 1

upstreams:
  backend:
    url: ${BACKEND_URL:-http://127.0.0.1:4000}

routes:
  # A write automatically purges the cached reply at its own path.
  posts:
    path: /posts
    methods: [GET, POST]
    cache: { ttl: 10m, browser: 0s }
    proxy: { upstream: backend, path: /posts }

  post:
    path: /posts/[id]
    methods: [GET, PUT, DELETE]
    cache: { ttl: 10m, browser: 0s }
    purge: { routes: [posts] }
    proxy:
      upstream: backend
      path: /posts/${params.id}
