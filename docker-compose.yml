# The whole stack, with made-up traffic. Run deploy/make-secrets once, then: docker compose up --build
# For a real network, add --scale demo=0. For more workers, add --scale worker=N.
x-slicewright: &slicewright
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 20s

x-service: &service
  <<: *slicewright
  environment:
    SLICEWRIGHT_HOST: 0.0.0.0
    SLICEWRIGHT_SECRETS_DIR: /run/secrets
  secrets: [slicewright_redis_url, slicewright_tokens]
  depends_on:
    redis: {condition: service_healthy}

x-probe: &probe
  interval: 10s
  timeout: 5s
  retries: 6
  start_period: 30s

services:
  redis:
    image: redis:7.4.10-alpine
    command: [redis-server, --include, /run/secrets/redis.conf, --bind, 0.0.0.0, --port, "6379", --dir, /data,
              --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    restart: unless-stopped
    secrets: [redis.conf]
    volumes: ["redis:/data"]
    healthcheck:
      <<: *probe
      test: [CMD-SHELL, "REDISCLI_AUTH=$$(cut -d ' ' -f 2 /run/secrets/redis.conf) redis-cli -p 6379 ping | grep -q PONG"]

  api:
    <<: *service
    command: [api, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

  worker:
    <<: *service
    command: [worker, --workers, "1", --metrics-port, "9101"]
    deploy: {replicas: 2}
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9101/healthz')"]

  demo:
    <<: *slicewright
    restart: "no"  # It ends at once beside a real network.
    entrypoint: [sh, -c, "SLICEWRIGHT_TOKEN=$$(cat /run/secrets/admin-token) exec slicewright \"$$@\"", sh]
    command: [demo, --keep, --url, "http://api:8000"]
    secrets: [admin-token]
    depends_on:
      api: {condition: service_healthy}
      worker: {condition: service_healthy}

  prometheus:
    build: deploy/prometheus
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus,
              "--web.listen-address=0.0.0.0:9090"]
    restart: unless-stopped
    secrets: [read-token]
    volumes: ["prometheus:/prometheus"]
    healthcheck:
      <<: *probe
      test: [CMD, promtool, query, instant, "http://127.0.0.1:9090", up]

  grafana:
    build: deploy/grafana
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/slicewright.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    secrets: [grafana-password]
    ports: ["127.0.0.1:3000:3000"]
    volumes: ["grafana:/var/lib/grafana"]
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

secrets:
  redis.conf: {file: deploy/secrets/redis.conf}
  slicewright_redis_url: {file: deploy/secrets/slicewright_redis_url}
  slicewright_tokens: {file: deploy/secrets/slicewright_tokens}
  admin-token: {file: deploy/secrets/admin-token}
  read-token: {file: deploy/secrets/read-token}
  grafana-password: {file: deploy/secrets/grafana-password}

volumes:
  redis:
  prometheus:
  grafana:
