# Example alert rules for Prometheus. They take the nodes to be scraped as the job
# "ringstore". docs/monitoring.md describes the metrics.
groups:
  - name: ringstore
    rules:
      - alert: RingstoreDataOutOfReach
        expr: max(ringstore_failures_survived) < 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Too many nodes are down for some bucket to be read. Start them; `ringstore status` names them.
      - alert: RingstoreSurvivesNoFailure
        expr: max(ringstore_failures_survived) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One more failure would put data out of reach. `ringstore doctor` says why.
      - alert: RingstoreShortOfRedundancy
        expr: max(ringstore_short_bytes) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Up to {{ $value | humanize1024 }}B of data is short of its redundancy. `ringstore status` says why."
      - alert: RingstoreNodeDown
        expr: up{job="ringstore"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Start it, or replace it with `ringstore remove`."
      - alert: RingstoreStoreFailed
        expr: ringstore_store_failed == 1
        labels: {severity: critical}
        annotations:
          summary: "A disk error has stopped the writes of {{ $labels.instance }}. Check its disks, and restart it."
      - alert: RingstoreStoreUnsound
        expr: ringstore_store_unsound == 1 and ringstore_store_failed == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The store of {{ $labels.instance }} is slow, damaged, outdated or missing. `ringstore doctor` says what to do."
      - alert: RingstoreDamage
        expr: ringstore_damaged_items > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has found damage that it could not repair. `ringstore scrub` names it."
      - alert: RingstoreFillingUp
        expr: ringstore_store_free_bytes < 0.1 * (ringstore_store_used_bytes + ringstore_store_free_bytes)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is over 90% full. Add a device or a node, or delete objects."
      - alert: RingstoreCommandsFail
        expr: sum(rate(ringstore_command_failures_total[5m])) > 0.01 * sum(rate(ringstore_command_seconds_count[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of clients' commands fail.
      - alert: RingstoreHandoverStuck
        expr: min(ringstore_handover) == 1
        for: 24h
        labels: {severity: warning}
        annotations:
          summary: The ring has been changing for a day. `ringstore status` says what it waits for.
      - alert: RingstoreScrubOverdue
        expr: time() - ringstore_last_scrub_timestamp_seconds > 21 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not checked its data for three weeks."
      - alert: RingstoreReplicaBehind
        expr: max(ringstore_replication_lag_seconds) > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A change has waited {{ $value | humanizeDuration }} for its replica. `ringstore status` says why."
      - alert: RingstoreWebhookBehind
        expr: max(ringstore_notification_lag_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "An event has waited {{ $value | humanizeDuration }} for its webhook. `ringstore status` says why."
      - alert: RingstoreUndelivered
        expr: sum(increase(ringstore_replication_skipped_total[1h])) + sum(increase(ringstore_notification_dropped_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: An object was not replicated, or events were dropped. `ringstore audit` lists them.
