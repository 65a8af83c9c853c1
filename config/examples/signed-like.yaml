# yaml-language-server: $schema=../routes.schema.json
#
# A "like" button with no login. Your server signs a URL for each post that it shows, so a visitor can like
# those posts and reach nothing else:
#
#   postern sign like post_id=7 --expires 1h --config config/examples/signed-like.yaml
version: 1

upstreams:
  backend:
    url: ${BACKEND_URL:-http://127.0.0.1:4000}
    headers:
      authorization: Bearer ${BACKEND_TOKEN}

routes:
  like:
    path: /posts/like
    methods: [POST]
    signed: true
    # A signed URL works any number of times until it expires, so limit how often it may be used.
    rateLimit: 10/1m
    query:
      post_id: { type: integer, required: true }
    proxy:
      upstream: backend
      path: /posts/${query.post_id}/likes
      query: {}
