# yaml-language-server: $schema=../routes.schema.json
#
# PUT /api/files/film.mp4, of up to 2 GB. The body is streamed no faster than the backend takes it, so its
# size costs the gateway no memory.
version: 1

upstreams:
  storage:
    url: ${STORAGE_URL:-http://127.0.0.1:4000}

auth:
  uploaders:
    apiKey:
      header: x-api-key
      keys:
        studio: ${STUDIO_API_KEY}

routes:
  upload:
    path: /files/[name]
    methods: [PUT]
    auth: uploaders
    rateLimit: { limit: 20/1h, by: user }
    body: { maxSize: 2gb }
    # An upload may take as long as it needs, but may not stall for longer than this.
    idleTimeout: 30s
    # The time that the backend has to answer, not counting the upload itself.
    timeout: 30s
    proxy:
      upstream: storage
      # Each key holder writes to a folder of their own.
      path: /uploads/${user.sub}/${params.name}
