# yaml-language-server: $schema=../routes.schema.json
# A function checks the password against a hash in Postgres, which it reads through PostgREST.
# The backend issues no token. Routes use the login's claims to tell the database who is calling.
version: 1
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:3000}
functions: ./functions/password-hash.ts

auth:
  users:
    session: { idle: 2h, max: 1d }

upstreams:
  db:
    url: ${POSTGREST_URL:-http://127.0.0.1:4000}
    headers: { authorization: "Bearer ${POSTGREST_TOKEN}" }

routes:
  login:
    path: /login
    methods: [POST]
    rateLimit: 10/1m
    body:
      schema:
        type: object
        required: [email, password]
        properties:
          email: { type: string, maxLength: 254 }
          password: { type: string, maxLength: 1024 }
    run: checkPassword
    signIn:
      auth: users
      user: '{ "sub": body.id, "role": body.role }'

  orders:
    path: /orders
    auth: users
    proxy: { upstream: db, path: /orders, query: { user_id: "eq.${user.sub}" } }
