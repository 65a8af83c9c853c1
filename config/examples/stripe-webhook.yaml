# yaml-language-server: $schema=../routes.schema.json
#
# Give Stripe the address /api/webhooks/stripe. The gateway forwards a delivery, unchanged, only if its
# signature is valid and recent. An event can arrive twice, so the backend should remember each event's id.
version: 1

upstreams:
  backend:
    url: ${BACKEND_URL:-http://127.0.0.1:4000}

auth:
  stripe:
    webhook:
      scheme: stripe # or github, or standard
      secret: ${STRIPE_WEBHOOK_SECRET}

routes:
  stripe-events:
    path: /webhooks/stripe
    methods: [POST]
    auth: stripe
    # The body is held in memory while its signature is checked.
    body: { maxSize: 1mb }
    proxy:
      upstream: backend
      path: /events/stripe
