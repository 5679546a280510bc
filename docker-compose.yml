# The throwaway Postgres that the scripts in scripts/ use when none is installed.
services:
  postgres:
    image: postgres:17
    command: postgres -c fsync=off -c max_connections=200
    environment:
      POSTGRES_PASSWORD: rowguard
    ports:
      - "127.0.0.1::5432"
    tmpfs:
      - /var/lib/postgresql/data
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username postgres
      interval: 1s
      retries: 60
