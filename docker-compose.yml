# The gateway, a self-hosted Inngest and Redis. It needs four secrets in .env; see docs/deployment.md.
name: usher

x-service: &service
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-inngest-keys: &inngest-keys
  INNGEST_SIGNING_KEY: ${INNGEST_SIGNING_KEY:?put the output of openssl rand -hex 32 in .env}
  INNGEST_EVENT_KEY: ${INNGEST_EVENT_KEY:?put the output of openssl rand -hex 32 in .env}

services:
  gateway:
    <<: *service
    build: .
    ports:
      - ${USHER_PUBLISH:-127.0.0.1:3000}:3000
    # Model keys and channel tokens come from .env. What follows wins over it.
    env_file: .env
    environment:
      <<: *inngest-keys
      USHER_TOKEN: ${USHER_TOKEN:?put the output of openssl rand -hex 32 in .env}
      HOST: 0.0.0.0
      PORT: "3000"
      USHER_DATA_DIR: /data
      USHER_ENGINE: inngest
      REDIS_URL: redis://:${REDIS_PASSWORD}@redis:6379/0
      INNGEST_DEV: "0"
      INNGEST_BASE_URL: http://inngest:8288
      INNGEST_SERVE_ORIGIN: http://gateway:3000
    volumes:
      - ./inngest.config.ts:/app/inngest.config.ts:ro
      - gateway:/data
      - workspace:/app/workspace
    networks: [default, backend]
    # The image has the health check. Running turns get `drainMs` to finish.
    stop_grace_period: 20s
    depends_on:
      inngest: { condition: service_healthy }
      redis: { condition: service_healthy }

  # Its dashboard has no login, so it is not published. It exits if it loses Redis, and relies on `restart`.
  inngest:
    <<: *service
    image: inngest/inngest:v1.43.0
    command: [inngest, start]
    environment:
      <<: *inngest-keys
      # The queue and the state of runs are kept in Redis; apps and the history of runs in SQLite.
      INNGEST_REDIS_URI: redis://:${REDIS_PASSWORD}@redis:6379/1
      INNGEST_SQLITE_DIR: /data
      DO_NOT_TRACK: "1"
    volumes:
      - inngest:/data
    networks: [backend]
    healthcheck:
      test: [CMD, inngest, alpha, doctor, healthcheck]
      interval: 5s
      timeout: 10s
      start_period: 30s
    depends_on:
      redis: { condition: service_healthy }

  redis:
    <<: *service
    image: redis:7-alpine
    user: redis
    # A message is on disk before its sender hears that it was accepted, and is never evicted.
    command: >-
      redis-server --appendonly yes --appendfsync always --maxmemory-policy noeviction
      --requirepass ${REDIS_PASSWORD:?put the output of openssl rand -hex 32 in .env}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes:
      - redis:/data
    networks: [backend]
    healthcheck:
      # While it loads its data, Redis answers with an error that redis-cli would not fail on.
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      timeout: 5s
      start_period: 30s

networks:
  backend:
    internal: true

volumes:
  gateway:
  workspace:
  inngest:
  redis:
