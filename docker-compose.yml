# The steps to start this are in docs/operations.md. The API refuses to start until a key exists.
x-evenhand: &evenhand
  build: .
  init: true
  restart: unless-stopped
  # Longer than EVENHAND_DRAIN_SECONDS.
  stop_grace_period: 40s
  environment:
    EVENHAND_DATABASE_URL: postgresql://evenhand@database/evenhand
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a secret of your own}
    EVENHAND_PUBLIC_URL: ${EVENHAND_PUBLIC_URL:-}
    EVENHAND_CORS_ORIGINS: ${EVENHAND_CORS_ORIGINS:-}
  depends_on:
    database:
      condition: service_healthy

services:
  api:
    <<: *evenhand
    command: [serve, --no-worker, --host, 0.0.0.0, --port, "8000"]
    ports:
      - 127.0.0.1:8000:8000

  worker:
    <<: *evenhand
    command: [worker]
    # A worker has no port to probe. The API's /metrics counts the living ones.
    healthcheck:
      disable: true

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: evenhand
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a secret of your own}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, evenhand]
      interval: 3s
      retries: 20

volumes:
  database:
