# Three Sinter replicas on etcd and MinIO, for trying things on one machine.
#
#   scripts/compose-up         builds the binaries and images, starts everything and waits until it is ready
#   docker compose down -v     removes it, with its data (or docker-compose, from 1.29 on)
#
# Ports are published on 127.0.0.1 only. These variables change the defaults; a port of 0 picks a free one.
#   SINTER_PORT_1, SINTER_PORT_2, SINTER_PORT_3    8470, 8471, 8472
#   MINIO_PORT                                     9000
#   MINIO_ROOT_USER, MINIO_ROOT_PASSWORD           sinter, sinter-secret
#   SINTER_TOKEN                                   none, so anyone on this machine may read and write
#
# The OTEL_* variables below are passed on if they are set. An endpoint has to be in reach from inside a container.

x-health: &health
  interval: 2s
  timeout: 5s
  retries: 5
  start_period: 60s

x-replica: &replica
  build:
    context: build/sinter
    dockerfile: ../../deploy/sinter.Dockerfile
  environment:
    SINTER_ETCD: http://etcd:2379
    SINTER_STORE: s3://sinter/tables
    SINTER_S3_ENDPOINT: http://minio:9000
    SINTER_TOKEN: ${SINTER_TOKEN:-}
    SINTER_ALLOW_ANONYMOUS: "true"
    AWS_ACCESS_KEY_ID: ${MINIO_ROOT_USER:-sinter}
    AWS_SECRET_ACCESS_KEY: ${MINIO_ROOT_PASSWORD:-sinter-secret}
    AWS_REGION: us-east-1
    AWS_EC2_METADATA_DISABLED: "true"
    OTEL_EXPORTER_OTLP_ENDPOINT:
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT:
    OTEL_EXPORTER_OTLP_METRICS_ENDPOINT:
    OTEL_EXPORTER_OTLP_PROTOCOL:
    OTEL_EXPORTER_OTLP_HEADERS:
    OTEL_TRACES_EXPORTER:
    OTEL_TRACES_SAMPLER:
    OTEL_TRACES_SAMPLER_ARG:
    OTEL_METRICS_EXPORTER:
    OTEL_METRIC_EXPORT_INTERVAL:
    OTEL_SERVICE_NAME:
    OTEL_RESOURCE_ATTRIBUTES:
  depends_on:
    etcd:
      condition: service_healthy
    minio:
      condition: service_healthy
  healthcheck:
    <<: *health
    test: [CMD, sinter, health, --server, "http://127.0.0.1:8470"]
  restart: unless-stopped
  stop_grace_period: 1m

services:
  etcd:
    build:
      context: build/etcd
      dockerfile: ../../deploy/etcd.Dockerfile
    environment:
      ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd:2379
      # By default etcd keeps every old revision, until its quota is full.
      ETCD_AUTO_COMPACTION_MODE: periodic
      ETCD_AUTO_COMPACTION_RETENTION: 10m
      ETCD_LOG_LEVEL: warn
    volumes: ["etcd:/data"]
    healthcheck:
      <<: *health
      test: [CMD, probe, "http://127.0.0.1:2379/readyz"]
    restart: unless-stopped

  minio:
    build:
      context: build/minio
      dockerfile: ../../deploy/minio.Dockerfile
    environment:
      MINIO_ROOT_USER: ${MINIO_ROOT_USER:-sinter}
      MINIO_ROOT_PASSWORD: ${MINIO_ROOT_PASSWORD:-sinter-secret}
      MINIO_BROWSER: "off"
    ports: ["127.0.0.1:${MINIO_PORT:-9000}:9000"]
    volumes: ["minio:/data"]
    healthcheck:
      <<: *health
      test: [CMD, probe, "http://127.0.0.1:9000/minio/health/cluster"]
    restart: unless-stopped

  replica1:
    <<: *replica
    command: [serve, --name, replica1, --advertise, "http://replica1:8470"]
    ports: ["127.0.0.1:${SINTER_PORT_1:-8470}:8470"]
    volumes: ["replica1:/data"]

  replica2:
    <<: *replica
    command: [serve, --name, replica2, --advertise, "http://replica2:8470"]
    ports: ["127.0.0.1:${SINTER_PORT_2:-8471}:8470"]
    volumes: ["replica2:/data"]

  replica3:
    <<: *replica
    command: [serve, --name, replica3, --advertise, "http://replica3:8470"]
    ports: ["127.0.0.1:${SINTER_PORT_3:-8472}:8470"]
    volumes: ["replica3:/data"]

volumes:
  etcd:
  minio:
  replica1:
  replica2:
  replica3:
