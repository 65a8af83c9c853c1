# yaml-language-server: $schema=../routes.schema.json
# Users sign in at a RealWorld (Conduit) backend. The browser gets a cookie, and never sees the token.
# The backend wants "Authorization: Token …" and has no refresh, so a login ends when its token expires.
version: 1
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:3000}

auth:
  users:
    session: {}

upstreams:
  blog:
    url: ${BLOG_URL:-http://127.0.0.1:4000/api}
    credentials: { user: { scheme: Token } }

routes:
  login:
    path: /login
    methods: [POST]
    rateLimit: 10/1m
    proxy: { upstream: blog, path: /users/login, credentials: false }
    signIn: &signIn
      auth: users
      user: '{ "sub": body.user.username, "email": body.user.email }'
      token: body.user.token

  register:
    path: /register
    methods: [POST]
    rateLimit: 5/1h
    proxy: { upstream: blog, path: /users, credentials: false }
    signIn: *signIn

  # The backend repeats the token in this reply, so the shape picks the other fields.
  profile:
    path: /user
    auth: users
    proxy: { upstream: blog, path: /user }
    shape: 'body.user.{ "username": username, "email": email, "bio": bio, "image": image }'

  articles:
    path: /articles/[[...rest]]
    methods: [GET, POST, PUT, DELETE]
    auth: { use: users, optional: true }
    proxy: { upstream: blog, path: "/articles/${params.rest}" }
