# vixy with Prometheus and Grafana. Put your nodes in vixy/config.toml, and VIXY_ADMIN_TOKEN and
# GRAFANA_PASSWORD in a file .env beside this one. Every port is published on loopback only.
name: vixy

services:
  vixy:
    build: ../..
    image: vixy-ts
    restart: unless-stopped
    ports: ['127.0.0.1:8080:8080']
    environment:
      VIXY_ADMIN_TOKEN: ${VIXY_ADMIN_TOKEN:?set it in .env}
    # The folder, not the file: a mounted file does not follow an editor that replaces it.
    volumes: ['./vixy:/etc/vixy:ro']
    extra_hosts: ['host.docker.internal:host-gateway']
    # Longer than shutdown_timeout_ms.
    stop_grace_period: 15s
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    ulimits:
      nofile: 65536

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ['127.0.0.1:9090:9090']
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    ports: ['127.0.0.1:3000:3000']
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/dashboard.json
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/vixy.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/vixy.yml:ro
      - ../grafana:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  prometheus:
  grafana:
