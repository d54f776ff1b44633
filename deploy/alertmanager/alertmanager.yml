route:
  receiver: people
  group_by: [alertname, feed]
  group_wait: 15s
  group_interval: 1m
  repeat_interval: 12h
  routes:
    # A flood raises these for each of its streams, and EntropydFeedIncident once for them all.
    # Inhibiting them would let them through while the feed is muted.
    - matchers: ['alertname =~ "EntropyIncident|EntropyCollapsed|EntropyScattered"']
      receiver: nobody

receivers:
  # Put your own address here, or slack_configs, pagerduty_configs or the like.
  - name: people
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true

  - name: nobody
