# vixy with Prometheus and Grafana. Every port is published on loopback only.
#
# Put your nodes in vixy/config.toml. Put VIXY_ADMIN_TOKEN, GRAFANA_PASSWORD and each other ${NAME}
# of that config, such as a provider's key, in a file .env beside this one.
#
#   docker compose up -d --build           start, upgrade, or apply a change to .env
#   docker compose exec vixy vixy reload   apply a change to the config
#
# Do not reload with `docker compose kill`: Docker takes any signal for a stop by hand, and no
# longer restarts the container.
name: vixy

services:
  vixy:
    build: ../..
    image: vixy-ts
    restart: unless-stopped
    ports: ['127.0.0.1:8080:8080']
    env_file: .env
    environment:
      VIXY_ADMIN_TOKEN: ${VIXY_ADMIN_TOKEN:?set it in .env}
      # It is in .env, and vixy has no use for it.
      GRAFANA_PASSWORD: ''
      VIXY_STATE_FILE: /var/lib/vixy/state
      NODE_OPTIONS: --max-old-space-size=2048
    # The most that the defaults under [limits] and the heap above can take. Usual use is far lower.
    mem_limit: 7g
    volumes:
      # The folder, not the file: a mounted file does not follow an editor that replaces it.
      - ./vixy:/etc/vixy:ro
      - state:/var/lib/vixy
    extra_hosts: ['host.docker.internal:host-gateway']
    # Longer than shutdown_delay_ms and shutdown_timeout_ms together.
    stop_grace_period: 20s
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
  state:
  prometheus:
  grafana:
