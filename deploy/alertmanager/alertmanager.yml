route:
  receiver: people
  group_by: [alertname, feed]
  group_wait: 15s
  group_interval: 1m
  repeat_interval: 12h

receivers:
  # Put your own address here, or slack_configs, pagerduty_configs or the like.
  - name: people
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true
