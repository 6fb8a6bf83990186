global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: vixy
    static_configs:
      - targets: ['vixy:9090', 'vixy-2:9090']
