# yaml-language-server: $schema=../node_modules/postern/config/routes.schema.json
version: 1
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:3000}
functions: ./functions.ts
defaults:
  rateLimit: 300/1m

auth:
  users:
    oidc:
      issuer: ${OIDC_ISSUER}
      clientId: shop
      clientSecret: ${OIDC_CLIENT_SECRET}
      errorUrl: /sign-in

# Every type in the app comes from these two OpenAPI files, or from the function.
upstreams:
  backend:
    url: ${BACKEND_URL}
    openapi: ../upstreams/backend.yaml
    credentials: user
  model:
    url: ${MODEL_URL}
    openapi: ../upstreams/model.yaml
    headers: { authorization: "Bearer ${MODEL_API_KEY}" }
  pictures:
    url: ${BACKEND_URL}/pictures

routes:
  # The gateway caches the catalogue for everybody. Browsers do not, so that an edit shows at once.
  products:
    path: /products
    cache: { ttl: 10m, browser: 0s }
    proxy: { upstream: backend, path: /products, credentials: false }

  # Two calls make one reply.
  product:
    path: /products/[id]
    cache: { ttl: 10m, browser: 0s }
    compose:
      product: { upstream: backend, path: "/products/${params.id}", credentials: false }
      details: { upstream: backend, path: "/products/${params.id}/details", credentials: false }
    shape: $merge([steps.product, steps.details])

  # The backend gets the shopkeeper's token. A write drops its own path from the cache, and `purge` adds the list.
  edit:
    path: /products/[id]
    methods: [PATCH]
    auth: { use: users, claims: { role: shopkeeper } }
    purge: { routes: [products] }
    proxy: { upstream: backend, path: "/products/${params.id}" }

  # The assistant. Each user may spend 3,000 of the model's tokens in an hour.
  ask:
    path: /products/[id]/questions
    methods: [POST]
    auth: users
    body:
      maxSize: 1kb
      schema: { $ref: "../upstreams/model.yaml#/components/schemas/Text" }
    concurrency: { limit: 1, by: user }
    rateLimit:
      limit: 3000/1h
      by: user
      # Enough for the question, the product's facts and the longest answer. The function charges what was used.
      cost: { reserve: $length(body.content) + 600 }
    compose:
      product: { upstream: backend, path: "/products/${params.id}", credentials: false }
      details: { upstream: backend, path: "/products/${params.id}/details", credentials: false }
      answer: { run: answerQuestion, needs: [product, details] }
    shape: steps.answer

  picture:
    path: /pictures/[...file]
    signed: { open: [width] }
    cache: 30d
    image: { upstream: pictures, widths: [320, 640, 960] }
