# Give each cluster a job of its own, whose name begins with flatstore, and list every gateway.
global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: flatstore
    authorization:
      credentials_file: metrics-token
    static_configs:
      - targets: ["127.0.0.1:9001"]
