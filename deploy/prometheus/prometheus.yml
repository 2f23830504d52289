global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# The API and every worker report the same figures, read from Redis. Aggregate them with max, never with sum.
scrape_configs:
  - job_name: slicewright
    authorization: {credentials_file: /run/secrets/read-token}
    static_configs:
      - targets: ["api:8000"]
    dns_sd_configs:
      - {names: [worker], type: A, port: 9101}
