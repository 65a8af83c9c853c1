# yaml-language-server: $schema=../routes.schema.json
# Users sign in at an OpenID provider. The browser holds a cookie, and the backend gets their access token.
# Register PUBLIC_URL/api/auth/callback as the redirect URI, and PUBLIC_URL/ as the address after a logout.
# Then link to /api/auth/login.
version: 1
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:3000}

auth:
  users:
    oidc:
      issuer: ${OIDC_ISSUER}
      clientId: ${OIDC_CLIENT_ID:-shop}
      clientSecret: ${OIDC_CLIENT_SECRET}

upstreams:
  backend:
    url: ${BACKEND_URL:-http://127.0.0.1:4000}
    credentials: user

routes:
  orders:
    path: /orders/[[...rest]]
    methods: [GET, POST]
    auth: users
    rateLimit: { limit: 100/1m, by: user }
    proxy:
      upstream: backend
      path: /orders/${params.rest}

  # Guests may call this route too. The backend then gets no token.
  home:
    path: /home
    auth: { use: users, optional: true }
    cache: 1m
    proxy: { upstream: backend, path: /home }
