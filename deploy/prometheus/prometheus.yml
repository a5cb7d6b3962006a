global:
  scrape_interval: 1m
  scrape_timeout: 30s
  evaluation_interval: 1m

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The alert on an absent daemon looks for this job name.
  - job_name: pvdaemon
    static_configs:
      - targets: ["pvdaemon:9750"]
    # The Compose stack's demo profile. While that is off, the name gives no target.
    dns_sd_configs:
      - {names: [pvdaemon-demo], type: A, port: 9750, refresh_interval: 1m}
    # With http.token set:
    # authorization:
    #   credentials_file: /run/secrets/http-token
