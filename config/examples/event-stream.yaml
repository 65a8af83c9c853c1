# yaml-language-server: $schema=../routes.schema.json
#
# Server-sent events: new EventSource('/api/events/news'). Each event is passed on as it arrives, and the
# backend's call ends when the page closes.
version: 1

upstreams:
  backend:
    url: ${BACKEND_URL:-http://127.0.0.1:4000}
    # With this header, a browser that reconnects can resume where it stopped.
    forwardHeaders: [last-event-id]

routes:
  events:
    path: /events/[topic]
    params:
      topic: { type: string, enum: [news, prices] }
    # Counts connections, not events.
    rateLimit: 30/1m
    # The backend has this long to send its headers.
    timeout: 5s
    # The gateway closes the stream if the backend sends nothing, not even a comment, for this long.
    idleTimeout: 2m
    proxy:
      upstream: backend
      path: /topics/${params.topic}/events
