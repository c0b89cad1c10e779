# Orderloop in both roles, with PostgreSQL, Temporal and its UI, on one machine.
# Put POSTGRES_PASSWORD (letters and digits), ORDERLOOP_OPERATOR_TOKEN and ORDERLOOP_SECRET_KEY in deploy/.env, then:
#   docker compose -f deploy/compose.yaml up --build
# Ports are published on loopback only. Put a proxy that ends TLS in front of 8080.
name: orderloop

x-orderloop: &orderloop
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  read_only: true
  stop_grace_period: 40s
  environment:
    ORDERLOOP_DATABASE_URL: postgres://orderloop:${POSTGRES_PASSWORD:?}@postgres/orderloop?sslmode=disable
    ORDERLOOP_TEMPORAL_ADDRESS: temporal:7233
    ORDERLOOP_OPERATOR_TOKEN: ${ORDERLOOP_OPERATOR_TOKEN:?}
    ORDERLOOP_SECRET_KEY: ${ORDERLOOP_SECRET_KEY:?}
    ORDERLOOP_LISTEN: ":8080"
    ORDERLOOP_BEHIND_PROXY: "true"
  healthcheck:
    test: [CMD, wget, -qO-, "http://127.0.0.1:8080/readyz"]
    interval: 10s
  depends_on:
    postgres: { condition: service_healthy }
    namespace: { condition: service_completed_successfully }

services:
  api:
    <<: *orderloop
    command: [serve, --role, api]
    ports: ["127.0.0.1:8080:8080"]

  worker:
    <<: *orderloop
    command: [serve, --role, worker]

  # Adds the search attributes. Orders run without them until it has.
  register:
    <<: *orderloop
    command: [temporal, register]
    restart: on-failure
    healthcheck: { disable: true }

  postgres:
    image: postgres:17
    restart: unless-stopped
    # Errors would otherwise quote the rows and statements that caused them.
    command: [postgres, -c, max_connections=200, -c, log_error_verbosity=terse, -c, log_min_error_statement=panic]
    environment:
      POSTGRES_USER: orderloop
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, orderloop]
      interval: 2s
      retries: 60

  # Creates Temporal's two databases, or brings their schemas up to date.
  schema:
    image: temporalio/admin-tools:1.32.1
    depends_on:
      postgres: { condition: service_healthy }
    environment:
      SQL_PLUGIN: postgres12_pgx
      SQL_HOST: postgres
      SQL_PORT: "5432"
      SQL_USER: orderloop
      SQL_PASSWORD: ${POSTGRES_PASSWORD:?}
    entrypoint: [sh, -ec]
    command:
      - |
        for pair in temporal:temporal temporal_visibility:visibility; do
          export SQL_DATABASE=$${pair%:*}
          temporal-sql-tool create
          temporal-sql-tool setup-schema -v 0.0
          temporal-sql-tool update-schema --schema-name postgresql/v12/$${pair#*:}
        done

  temporal:
    image: temporalio/server:1.32.1
    restart: unless-stopped
    depends_on:
      schema: { condition: service_completed_successfully }
    environment:
      DB: postgres12_pgx
      DB_PORT: "5432"
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: orderloop
      POSTGRES_PWD: ${POSTGRES_PASSWORD:?}
      BIND_ON_IP: 0.0.0.0
      NUM_HISTORY_SHARDS: "64" # It can never change.
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/orderloop.yaml
    volumes: [./temporal.yaml:/etc/temporal/orderloop.yaml:ro]

  namespace:
    image: temporalio/admin-tools:1.32.1
    depends_on: [temporal]
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    entrypoint: [sh, -c]
    command:
      - until temporal operator namespace describe -n default; do temporal operator namespace create -n default --retention 90d; sleep 2; done

  temporal-ui:
    image: temporalio/ui:2.55.0
    restart: unless-stopped
    depends_on: [temporal]
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_DISABLE_WRITE_ACTIONS: "true"
      TEMPORAL_DISABLE_NEWS_FETCH: "true"
    ports: ["127.0.0.1:8233:8080"]

volumes:
  postgres:
