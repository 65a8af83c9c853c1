# yaml-language-server: $schema=../node_modules/postern/config/routes.schema.json
version: 1
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:3000}
defaults:
  rateLimit: 300/1m

auth:
  users:
    oidc:
      issuer: ${OIDC_ISSUER}
      clientId: shop
      clientSecret: ${OIDC_CLIENT_SECRET}

upstreams:
  catalogue:
    url: ${BACKEND_URL}
    openapi: ../backend/openapi.yaml
  office:
    url: ${BACKEND_URL}
    openapi: ../backend/openapi.yaml
    credentials: user
  pictures:
    url: ${BACKEND_URL}/pictures

routes:
  products:
    path: /products
    cache: { ttl: 10m, browser: 0s }
    proxy: { upstream: catalogue, path: /products }

  product:
    path: /products/[id]
    cache: { ttl: 10m, browser: 0s }
    params:
      id: { type: integer }
    compose:
      product:
        upstream: catalogue
        path: /products/${params.id}
      details:
        upstream: catalogue
        path: /products/${params.id}/details

  edit:
    path: /products/[id]
    methods: [PUT]
    auth: users
    purge: { routes: [products] }
    proxy:
      upstream: office
      path: /products/${params.id}

  picture:
    path: /pictures/[...file]
    signed: { open: [width] }
    cache: 30d
    image: { upstream: pictures, widths: [320, 640, 960] }
