# docker compose up                        entropyd on http://127.0.0.1:8000, with its Redis
# docker compose --profile monitoring up   also Prometheus (9090), Alertmanager (9093) and Grafana (3000)
#
# Ports are published on loopback only, which is why no token is needed. Before you publish them
# further, set ENTROPYD_ADMIN_TOKEN (and the other two) in the environment or in a .env file.
#
# Redis refuses writes past REDIS_MAXMEMORY. Keep that under half of the machine's memory, since
# compacting its file can need as much again.

services:
  entropyd:
    build: .
    environment:
      ENTROPYD_REDIS_URL: redis://redis:6379
      ENTROPYD_WORKERS: ${ENTROPYD_WORKERS:-2}
      ENTROPYD_NO_AUTH: "true"
      ENTROPYD_ALLOWED_HOST: entropyd
      ENTROPYD_READ_TOKEN: ${ENTROPYD_READ_TOKEN:-}
      ENTROPYD_WRITE_TOKEN: ${ENTROPYD_WRITE_TOKEN:-}
      ENTROPYD_ADMIN_TOKEN: ${ENTROPYD_ADMIN_TOKEN:-}
    ports:
      - 127.0.0.1:8000:8000
    networks: [default, store]
    depends_on:
      redis:
        condition: service_healthy
    stop_grace_period: 30s
    restart: unless-stopped

  redis:
    image: redis:7.4-alpine
    command: >-
      redis-server --appendonly yes --appendfsync always --maxmemory-policy noeviction
      --maxmemory ${REDIS_MAXMEMORY:-2gb} --lazyfree-lazy-expire yes
    volumes:
      - redis-data:/data
    networks: [store]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      start_period: 5m
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus
    ports:
      - 127.0.0.1:9090:9090
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    profiles: [monitoring]
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager-data:/alertmanager
    ports:
      - 127.0.0.1:9093:9093
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    profiles: [monitoring]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/var/lib/grafana/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000
    depends_on: [prometheus]
    restart: unless-stopped

networks:
  store:
    internal: true

volumes:
  redis-data:
  prometheus-data:
  alertmanager-data:
