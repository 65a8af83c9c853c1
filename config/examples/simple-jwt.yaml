# yaml-language-server: $schema=../routes.schema.json
# Users sign in at Django with Simple JWT, from a script or from a plain form that posts to /api/login.
# The access token's own exp says when to refresh it. ROTATE_REFRESH_TOKENS may be on or off.
version: 1
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:3000}

auth:
  users:
    session: { refresh: renew }

upstreams:
  django:
    url: ${DJANGO_URL:-http://127.0.0.1:8000}
    credentials: user

routes:
  login:
    path: /login
    methods: [POST]
    rateLimit: 10/1m
    body:
      schema:
        type: object
        required: [username, password]
        properties: { username: { type: string }, password: { type: string } }
    proxy: { upstream: django, path: /api/token/, credentials: false }
    signIn:
      auth: users
      # Django's reply holds only tokens, so take the user name from the request, which is $body.
      user: '{ "sub": $body.username }'
      token: body.access
      refreshToken: body.refresh
      errorUrl: /sign-in

  # The gateway sends { refreshToken }, and Django calls that field "refresh".
  renew:
    path: /renew
    internal: true
    methods: [POST]
    body: { schema: { type: object, required: [refreshToken] } }
    compose:
      tokens:
        upstream: django
        method: POST
        path: /api/token/refresh/
        credentials: false
        body: { refresh: "${body.refreshToken}" }
        relay: [400, 401]
    signIn: { auth: users, token: steps.tokens.access, refreshToken: steps.tokens.refresh }

  notes:
    path: /notes
    methods: [GET, POST]
    auth: users
    proxy: { upstream: django, path: /api/notes/ }
