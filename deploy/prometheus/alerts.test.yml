# promtool test rules deploy/prometheus/alerts.test.yml

rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a feed's incident is one alert through a restart and a change of kind, unless muted or minor
    interval: 30s
    input_series:
      - { series: 'entropyd_feed_incident{instance="a",feed="web",kind="surge",severity="major"}', values: _ 1 1 stale }
      - { series: 'entropyd_feed_incident{instance="b",feed="web",kind="surge",severity="major"}', values: _ 1 1 stale }
      - { series: 'entropyd_feed_incident{instance="a",feed="web",kind="scatter",severity="major"}', values: _x5 1 stale }
      - { series: 'entropyd_feed_incident{instance="a",feed="dns",kind="surge",severity="major"}', values: _ 1x4 stale }
      - { series: 'entropyd_feed_incident{instance="a",feed="app",kind="surge",severity="minor"}', values: _ 1x4 stale }
      - { series: 'entropyd_feed_incident_muted{instance="a",feed="dns"}', values: _ 1x4 stale }
    alert_rule_test:
      - { eval_time: 0m, alertname: EntropydFeedIncident }
      - eval_time: 1m
        alertname: EntropydFeedIncident
        exp_alerts: &web
          - exp_labels: { feed: web, severity: warning }
            exp_annotations:
              summary: The feed web has a major incident
              description: Its cause is on the dashboard, and at /v1/incidents?prefix=web on the service.
      - { eval_time: 2m, alertname: EntropydFeedIncident, exp_alerts: *web }
      - { eval_time: 3m, alertname: EntropydFeedIncident, exp_alerts: *web }
      - { eval_time: 4m, alertname: EntropydFeedIncident, exp_alerts: *web }
      - { eval_time: 5m, alertname: EntropydFeedIncident }

  - name: a stream that is behind, and a target that is down
    interval: 1m
    input_series:
      - { series: 'entropyd_stream_lag_seconds{stream="zoned"}', values: 7200x20 }
      - { series: 'entropyd_notifications_total{target="1 (Slack)",outcome="failed"}', values: 0+1x20 }
      - { series: 'entropyd_notifications_total{target="1 (Slack)",outcome="sent"}', values: 0x20 }
      - { series: 'entropyd_notifications_total{target="2 (JSON)",outcome="failed"}', values: 0+1x20 }
      - { series: 'entropyd_notifications_total{target="2 (JSON)",outcome="sent"}', values: 0+1x20 }
    alert_rule_test:
      - { eval_time: 14m, alertname: EntropydStreamLagging }
      - eval_time: 15m
        alertname: EntropydStreamLagging
        exp_alerts:
          - exp_labels: { stream: zoned, severity: warning }
            exp_annotations:
              summary: zoned is 2h 0m 0s behind
              description: Check the senders' time zone, clock and backlog.
      - eval_time: 15m
        alertname: EntropydNotificationsFailing
        exp_alerts:
          - exp_labels: { target: 1 (Slack), severity: critical }
            exp_annotations:
              summary: Notification target 1 (Slack) takes no messages
              description: They are kept, and tried again. POST /v1/notifications/test tries at once.

  - name: troubled streams
    interval: 1m
    input_series:
      - { series: 'entropyd_stream_unstored_events{stream="full",window="all"}', values: 9x9 }
      - { series: 'entropyd_stream_unstored_events{stream="full",window="5m"}', values: 2x9 }
      - { series: 'entropyd_stream_unstored_events{stream="fine",window="all"}', values: 0x9 }
      - { series: 'entropyd_stream_readable{stream="broken"}', values: 0x9 }
      - { series: 'entropyd_stream_readable{stream="fine"}', values: 1x9 }
    alert_rule_test:
      - { eval_time: 4m, alertname: EntropydStreamSaturated }
      - { eval_time: 4m, alertname: EntropydStreamUnreadable }
      - eval_time: 5m
        alertname: EntropydStreamSaturated
        exp_alerts:
          - exp_labels: { stream: full, severity: warning }
            exp_annotations:
              summary: full is past max_symbols
              description: Its figures are estimates. Raise max_symbols, or count a coarser field.
      - eval_time: 5m
        alertname: EntropydStreamUnreadable
        exp_alerts:
          - exp_labels: { stream: broken, severity: critical }
            exp_annotations:
              summary: broken cannot be read
              description: Run entropyd verify broken to see why.

  - name: outages, but not a single missed scrape
    interval: 1m
    input_series:
      - { series: 'up{job="entropyd",instance="gone"}', values: 0x5 }
      - { series: 'up{job="entropyd",instance="blip"}', values: 1 1 0 1 1 1 }
      - { series: 'up{job="other",instance="other"}', values: 0x5 }
      - { series: 'entropyd_store_up{instance="cut-off"}', values: 0x5 }
      - { series: 'entropyd_store_up{instance="blip"}', values: 1 1 0 1 1 1 }
    alert_rule_test:
      - eval_time: 2m
        alertname: EntropydDown
        exp_alerts:
          - exp_labels: { job: entropyd, instance: gone, severity: critical }
            exp_annotations:
              summary: gone cannot be scraped
              description: The service is down, or it refuses the scrape's token.
      - eval_time: 2m
        alertname: EntropydStoreDown
        exp_alerts:
          - exp_labels: { instance: cut-off, severity: critical }
            exp_annotations:
              summary: cut-off cannot reach Redis
              description: Senders get 503, and must hold their events until it is back.

  - name: shares of failed requests, skipped records and late events
    interval: 1m
    input_series:
      - { series: 'entropyd_http_requests_total{instance="bad",status="200"}', values: 0+90x20 }
      - { series: 'entropyd_http_requests_total{instance="bad",status="503"}', values: 0+10x20 }
      - { series: 'entropyd_http_requests_total{instance="good",status="422"}', values: 0+99x20 }
      - { series: 'entropyd_http_requests_total{instance="good",status="503"}', values: 0+1x20 }
      - { series: 'entropyd_accepted_events_total{instance="bad"}', values: 0+800x20 }
      - { series: 'entropyd_skipped_records_total{instance="bad"}', values: 0+200x20 }
      - { series: 'entropyd_late_events_total{instance="bad"}', values: 0+400x20 }
      - { series: 'entropyd_accepted_events_total{instance="good"}', values: 0+1000x20 }
      - { series: 'entropyd_skipped_records_total{instance="good"}', values: 0+5x20 }
      - { series: 'entropyd_late_events_total{instance="good"}', values: 0+5x20 }
      - { series: 'entropyd_accepted_events_total{instance="idle"}', values: 0x20 }
      - { series: 'entropyd_skipped_records_total{instance="idle"}', values: 0x20 }
      - { series: 'entropyd_late_events_total{instance="idle"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: EntropydRequestsFailing
        exp_alerts:
          - exp_labels: { instance: bad, severity: critical }
            exp_annotations:
              summary: bad fails 10% of requests
              description: Redis may be full or slow, or the service overloaded.
      - eval_time: 15m
        alertname: EntropydSkippingRecords
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: bad skips 20% of its input
              description: A log's format may have changed. Post a sample with dry_run=true.
      - eval_time: 15m
        alertname: EntropydEventsLate
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: bad gets 50% of events late
              description: They miss the windows. Raise lateness, or check senders' clocks.

  - name: a store that fills up
    interval: 1m
    input_series:
      - { series: 'entropyd_store_writable{instance="full"}', values: 0x20 }
      - { series: 'entropyd_store_writable{instance="roomy"}', values: 1x20 }
      - { series: 'entropyd_store_memory_bytes{instance="full",node="local"}', values: 900x20 }
      - { series: 'entropyd_store_memory_bytes{instance="roomy",node="local"}', values: 700x20 }
      - { series: 'entropyd_store_memory_limit_bytes{instance="full",node="local"}', values: 1000x20 }
      - { series: 'entropyd_store_memory_limit_bytes{instance="roomy",node="local"}', values: 1000x20 }
      - { series: 'entropyd_store_disk_free_bytes{instance="full"}', values: 524288000x20 }
      - { series: 'entropyd_store_disk_free_bytes{instance="roomy"}', values: 5242880000x20 }
      - { series: 'entropyd_streams{instance="full"}', values: 95x20 }
      - { series: 'entropyd_streams{instance="roomy"}', values: 80x20 }
      - { series: 'entropyd_streams_limit{instance="full"}', values: 100x20 }
      - { series: 'entropyd_streams_limit{instance="roomy"}', values: 100x20 }
      - { series: 'entropyd_refused_events_total{instance="full"}', values: 0+1x20 }
      - { series: 'entropyd_refused_events_total{instance="roomy"}', values: 7x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: EntropydStoreRefusingWrites
        exp_alerts:
          - exp_labels: { instance: full, severity: critical }
            exp_annotations:
              summary: The store of full refuses writes
              description: Senders get 503. GET /v1/status says why.
      - eval_time: 15m
        alertname: EntropydMemoryFilling
        exp_alerts:
          - exp_labels: { instance: full, node: local, severity: warning }
            exp_annotations:
              summary: Redis at local uses 90% of its memory
              description: topk(10, entropyd_stream_bytes) shows the largest streams.
      - eval_time: 15m
        alertname: EntropydDiskFilling
        exp_alerts:
          - exp_labels: { instance: full, severity: warning }
            exp_annotations:
              summary: The disk of full has 500MiB left
              description: Free some space, or delete streams.
      - eval_time: 15m
        alertname: EntropydStreamsNearLimit
        exp_alerts:
          - exp_labels: { instance: full, severity: warning }
            exp_annotations:
              summary: full has 95% of --max-streams
              description: Set expire on streams that come and go, or delete them by prefix.
      - eval_time: 15m
        alertname: EntropydRefusingEvents
        exp_alerts:
          - exp_labels: { instance: full, severity: critical }
            exp_annotations:
              summary: full drops the events of some streams
              description: Its log says why. Most often it has reached --max-streams.

  - name: a followed file that cannot be read
    interval: 1m
    input_series:
      - { series: 'entropyd_file_failing{host="web1",path="/logs/bad.log"}', values: 1x10 }
      - { series: 'entropyd_file_failing{host="web1",path="/logs/mended.log"}', values: 1x2 0x8 }
    alert_rule_test:
      - eval_time: 7m
        alertname: EntropydFileFailing
        exp_alerts:
          - exp_labels: { host: web1, path: /logs/bad.log, severity: warning }
            exp_annotations:
              summary: /logs/bad.log on web1 is not being counted
              description: The dashboard and /v1/status say why. Its lines count once that is mended.

  - name: a store that comes back empty
    interval: 1m
    input_series:
      - { series: 'entropyd_missing_feed_requests_total{instance="emptied"}', values: 0x5 3+3x5 }
      - { series: 'entropyd_missing_feed_requests_total{instance="sound"}', values: 2x11 }
    alert_rule_test:
      - eval_time: 7m
        alertname: EntropydFeedMissing
        exp_alerts:
          - exp_labels: { instance: emptied, severity: critical }
            exp_annotations:
              summary: emptied refuses posts to a feed that is not saved
              description: Its log names the feed. If Redis has lost its data, save the feeds again.
