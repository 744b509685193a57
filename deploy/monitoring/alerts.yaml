# Prometheus alert rules for Sinter. docs/monitoring.md says what to do about each.
groups:
  - name: sinter
    rules:
      - alert: SinterTableStopped
        expr: sinter_table_stopped > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} takes no more changes to {{ $labels.table }}"
          description: An invariant is broken or the log cannot be read. `sinter stats` gives the reason.

      - alert: SinterEtcdFailing
        expr: |
          sum by (job, instance) (rate(sinter_etcd_request_duration_seconds_count{outcome="error"}[5m]))
            / sum by (job, instance) (rate(sinter_etcd_request_duration_seconds_count[5m])) > 0.1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests from {{ $labels.instance }} to etcd fail"
          description: Writes and reads both need etcd. Check that it has a leader and is within its quota.

      - alert: SinterStoreFailing
        expr: |
          sum by (job, instance) (rate(sinter_store_requests_total{outcome="error"}[5m]))
            / sum by (job, instance) (rate(sinter_store_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests from {{ $labels.instance }} to the store fail"
          description: The replica's log has the store's answers. Check its credentials and rate limits.

      - alert: SinterRequestsFailing
        expr: |
          sum by (job, instance) (rate(http_server_request_duration_seconds_count{http_route=~"/v1/.*", http_response_status_code=~"5.."}[5m]))
            / sum by (job, instance) (rate(http_server_request_duration_seconds_count{http_route=~"/v1/.*"}[5m])) > 0.05
            and on (job, instance) sinter_replicas
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails {{ $value | humanizePercentage }} of its requests"
          description: Look for "a request failed" in the replica's log.

      - alert: SinterWorkFailing
        expr: sinter_problems > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Merges or uploads of {{ $labels.table }} keep failing on {{ $labels.instance }}"
          description: "`sinter stats` names the parts and errors, and `sinter verify` checks the objects."

      - alert: SinterMergesBehind
        expr: max by (job, table) (sinter_insert_pressure_ratio) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.table }} is {{ $value | humanizePercentage }} of the way to refusing inserts"
          description: Send larger batches, add a replica, or check that auto_merge is on.

      - alert: SinterUploadsBehind
        expr: min_over_time(sinter_upload_backlog[30m]) > 4
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Parts of {{ $labels.table }} queue for upload on {{ $labels.instance }}"
          description: No rows are at risk, only merge work. Check --upload-bandwidth and the store's latency.

      - alert: SinterLogLagging
        expr: sinter_log_lag > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value }} entries behind in {{ $labels.table }}"
          description: Its reads wait until it has caught up. Check its CPU and its way to etcd.

      - alert: SinterMutationSlow
        expr: max by (job, table) (sinter_mutation_age_seconds) > 2 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "An update or delete in {{ $labels.table }} has not been written out for two days"
          description: Scans reflect it, but the objects do not. `sinter settle` finishes it.

      - alert: SinterDiskShort
        expr: sinter_disk_short > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is short of disk"
          description: It uploads early, which costs more writes. Give it more disk, or raise --disk-limit.

      - alert: SinterMemoryHigh
        expr: sinter_memory_used_bytes / sinter_memory_limit_bytes > 0.95
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its memory limit"
          description: Raise --memory-limit, or run fewer scans at once.

      - alert: SinterWriteAmplificationHigh
        expr: |
          max by (job, table) (increase(sinter_table_written_bytes_total[6h]))
            / (max by (job, table) (increase(sinter_table_inserted_bytes_total[6h])) > 1e9) > 4
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.table }} writes each inserted byte {{ $value | humanize }} times"
          description: "`sinter log` shows which upload rule fires."
