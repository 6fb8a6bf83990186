apiVersion: 1
providers:
  - name: vixy
    type: file
    options:
      path: /etc/grafana/dashboards
