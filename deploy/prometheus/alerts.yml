# Instances that share a Redis report the same streams, so stream rules leave `instance` out.

groups:
  - name: entropyd-feeds
    rules:
      # It looks back so that a restart, or a scrape that fails, does not resolve it and fire it again.
      - alert: EntropydFeedIncident
        expr: >-
          max by (feed) (max_over_time(entropyd_feed_incident{severity="major"}[2m]))
          unless on (feed) max_over_time(entropyd_feed_incident_muted[2m])
        labels:
          severity: warning
        annotations:
          summary: "The feed {{ $labels.feed }} has a major incident"
          description: Its cause is on the dashboard, and at /v1/incidents?prefix={{ $labels.feed }} on the service.

  - name: entropyd-streams
    rules:
      - alert: EntropydStreamLagging
        expr: max without (instance) (entropyd_stream_lag_seconds)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} is {{ $value | humanizeDuration }} behind"
          description: Check the senders' time zone, clock and backlog.

      - alert: EntropydStreamSaturated
        expr: max without (instance, window) (entropyd_stream_unstored_events) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} is past max_symbols"
          description: Its figures are estimates. Raise max_symbols, or count a coarser field.

      - alert: EntropydStreamUnreadable
        expr: min without (instance) (entropyd_stream_readable) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }} cannot be read"
          description: Run entropyd verify {{ $labels.stream }} to see why.

  - name: entropyd-service
    rules:
      - alert: EntropydDown
        expr: up{job="entropyd"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
          description: The service is down, or it refuses the scrape's token.

      - alert: EntropydStoreDown
        expr: entropyd_store_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis"
          description: Senders get 503, and must hold their events until it is back.

      - alert: EntropydRequestsFailing
        expr: >-
          sum without (route, method, status) (rate(entropyd_http_requests_total{status=~"5.."}[5m]))
          / sum without (route, method, status) (rate(entropyd_http_requests_total[5m])) > 0.05
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} fails {{ $value | humanizePercentage }} of requests"
          description: Redis may be full or slow, or the service overloaded.

      - alert: EntropydSkippingRecords
        expr: >-
          rate(entropyd_skipped_records_total[5m])
          / (rate(entropyd_skipped_records_total[5m]) + rate(entropyd_accepted_events_total[5m]))
          > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} skips {{ $value | humanizePercentage }} of its input"
          description: A log's format may have changed. Post a sample with dry_run=true.

      - alert: EntropydEventsLate
        expr: rate(entropyd_late_events_total[5m]) / rate(entropyd_accepted_events_total[5m]) > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} gets {{ $value | humanizePercentage }} of events late"
          description: They miss the windows. Raise lateness, or check senders' clocks.

      - alert: EntropydNotificationsFailing
        expr: >-
          sum without (instance, outcome) (increase(entropyd_notifications_total{outcome="failed"}[10m])) > 0
          unless sum without (instance, outcome) (increase(entropyd_notifications_total{outcome="sent"}[10m])) > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "Notification target {{ $labels.target }} takes no messages"
          description: They are kept, and tried again. POST /v1/notifications/test tries at once.

      - alert: EntropydStoreRefusingWrites
        expr: entropyd_store_writable == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The store of {{ $labels.instance }} refuses writes"
          description: Senders get 503. GET /v1/status says why.

      - alert: EntropydMemoryFilling
        expr: entropyd_store_memory_bytes / entropyd_store_memory_limit_bytes > 0.8
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Redis at {{ $labels.node }} uses {{ $value | humanizePercentage }} of its memory"
          description: topk(10, entropyd_stream_bytes) shows the largest streams.

      # Writes stop once the disk has less room than a copy of the data needs, and 256 MiB.
      - alert: EntropydDiskFilling
        expr: entropyd_store_disk_free_bytes < 2 * sum without (node) (entropyd_store_memory_bytes) + 2 ^ 30
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The disk of {{ $labels.instance }} has {{ $value | humanize1024 }}B left"
          description: Free some space, or delete streams.

      - alert: EntropydStreamsNearLimit
        expr: entropyd_streams / entropyd_streams_limit > 0.9
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanizePercentage }} of --max-streams"
          description: Set expire on streams that come and go, or delete them by prefix.

      - alert: EntropydRefusingEvents
        expr: increase(entropyd_refused_events_total[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} drops the events of some streams"
          description: Its log says why. Most often it has reached --max-streams.

      - alert: EntropydFileFailing
        expr: entropyd_file_failing == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.path }} on {{ $labels.host }} is not being counted"
          description: The dashboard and /v1/status say why. Its lines count once that is mended.

      - alert: EntropydFeedMissing
        expr: increase(entropyd_missing_feed_requests_total[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} refuses posts to a feed that is not saved"
          description: Its log names the feed. If Redis has lost its data, save the feeds again.
