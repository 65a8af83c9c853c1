# docker compose up, then open http://127.0.0.1:3000. See docs/operating.md. Needs Compose 2.24 or later.
services:
  gateway:
    build: .
    ports:
      - "${POSTERN_BIND:-127.0.0.1}:${PORT:-3000}:3000"
    env_file:
      - path: .env
        required: false
    # These win over .env, whose values for them would be meant for a run outside the container.
    environment:
      HOST: 0.0.0.0
      PORT: "3000"
      NODE_ENV: production
      REDIS_URL: redis://redis:6379
      GATEWAY_SECRETS_FILE: /data/secrets.env
    volumes:
      # The folder, since a mount of the file alone would miss an editor that saves by renaming.
      # It also brings config/functions.ts, and the files there that it imports.
      - ./config:/app/config:ro
      - secrets:/data
    depends_on:
      redis:
        condition: service_healthy
    # Longer than GATEWAY_SHUTDOWN_GRACE, which is 8s unless it is set.
    stop_grace_period: 15s
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: &bounded-logs
      driver: local

  redis:
    image: redis:7.4-alpine
    # The cache keeps itself to half of maxmemory, so nothing need be evicted, least of all a limit.
    # The append-only file carries daily and monthly budgets over a restart.
    command:
      [redis-server, --maxmemory, 256mb, --maxmemory-policy, noeviction, --appendonly, "yes", --save, ""]
    # Room for the fork that rewrites that file.
    mem_limit: 768m
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 2s
      timeout: 2s
      retries: 15
    restart: unless-stopped
    logging: *bounded-logs

volumes:
  secrets:
  redis:
