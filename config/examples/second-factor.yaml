# yaml-language-server: $schema=../routes.schema.json
# A password, and then a code from an authenticator app, as django-trench asks for them.
# A user who has no second factor is signed in by the first request.
version: 1
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:3000}

auth:
  users:
    session: {}

upstreams:
  backend:
    url: ${BACKEND_URL:-http://127.0.0.1:8000}
    credentials: { user: { scheme: Token } }

routes:
  password:
    path: /login
    methods: [POST]
    rateLimit: 10/1m
    body: { schema: { type: object, required: [username, password] } }
    compose:
      answer:
        upstream: backend
        method: POST
        path: /auth/login/
        credentials: false
        body: { username: "${body.username}", password: "${body.password}" }
        relay: [400, 401]
      me: &me
        when: $exists(steps.answer.auth_token)
        upstream: backend
        path: /auth/users/me/
        credentials: false
        headers: { authorization: "Token ${steps.answer.auth_token}" }
    # If the user still has to enter a code, the "me" step is skipped. "user" then gives no value, so nobody
    # is signed in yet.
    signIn: &signIn
      auth: users
      user: 'steps.me ? { "sub": steps.me.id, "name": steps.me.username }'
      token: steps.answer.auth_token
    shape: '{ "name": steps.me.username, "challenge": steps.answer.ephemeral_token }'

  code:
    path: /login/code
    methods: [POST]
    rateLimit: 10/1m
    body: { schema: { type: object, required: [challenge, code] } }
    compose:
      answer:
        upstream: backend
        method: POST
        path: /auth/login/code/
        credentials: false
        body: { ephemeral_token: "${body.challenge}", code: "${body.code}" }
        relay: [400, 401]
      me: *me
    signIn: *signIn

  me:
    path: /me
    auth: users
    proxy: { upstream: backend, path: /auth/users/me/ }
