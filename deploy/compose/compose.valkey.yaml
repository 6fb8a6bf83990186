# Two replicas of vixy that act as one, with Valkey between them and HAProxy in front. Add to .env:
#
#   COMPOSE_FILE=compose.yaml:compose.valkey.yaml
#   VALKEY_PASSWORD=...   letters and digits, because it goes into a URL
#
# Reload or upgrade both vixy and vixy-2, one after the other:
#
#   docker compose build && for one in vixy vixy-2; do docker compose up -d --wait $one; done
services:
  vixy:
    ports: !reset []
    environment: &shared
      VIXY_STATE_FILE: ''
      VIXY_STATE_URL: redis://:${VALKEY_PASSWORD:?set it in .env}@valkey:6379

  vixy-2:
    extends: { file: compose.yaml, service: vixy }
    # It runs the image that vixy builds.
    build: !reset null
    pull_policy: never
    ports: !reset []
    environment: *shared

  # It keeps nothing on disk: the replicas fill an empty store again.
  valkey:
    image: valkey/valkey:9.1-alpine
    restart: unless-stopped
    command: [valkey-server, --save, '', --requirepass, '${VALKEY_PASSWORD:?set it in .env}']
    user: '999:1000'
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']

  haproxy:
    image: haproxy:3.2-alpine
    restart: unless-stopped
    ports: ['127.0.0.1:8080:8080']
    volumes: ['./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro']
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    ulimits:
      nofile: 65536

  prometheus:
    volumes: ['./prometheus.valkey.yml:/etc/prometheus/prometheus.yml:ro']
