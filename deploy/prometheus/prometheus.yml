global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: entropyd
    static_configs:
      - targets: ["entropyd:8000"]
    # Once the service has tokens, put a read token in a file named read-token beside this one,
    # and uncomment:
    # authorization:
    #   credentials_file: read-token
