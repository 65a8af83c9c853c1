# yaml-language-server: $schema=../routes.schema.json
#
# Your own backend, for signed-in users: /api/shop/orders/7 goes to BACKEND_URL/orders/7.
version: 1

upstreams:
  backend:
    url: ${BACKEND_URL:-http://127.0.0.1:4000}
    # This is your own service, so cookies and Authorization may pass in both directions.
    transparent: true

auth:
  users:
    jwt:
      jwks: ${JWKS_URL}
      issuer: ${JWT_ISSUER}
      # Without this, a token that the provider issued for any other app would be accepted.
      audience: shop
      # The gateway reads this cookie if there is no bearer token. A write that uses the cookie must come
      # from this app's own pages.
      cookie: token

routes:
  shop:
    path: /shop/[[...rest]]
    methods: [GET, POST, PUT, PATCH, DELETE]
    auth: users
    rateLimit:
      - 600/1m # for each address, failed attempts included
      - { limit: 100/1m, by: user }
    proxy:
      upstream: backend
      headers:
        # Replaces any x-user-id that the caller sent.
        x-user-id: ${user.sub:?}
