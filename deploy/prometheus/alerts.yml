# Every gateway reports on the whole cluster, so the rules take one figure for each job.
groups:
  - name: flatstore
    rules:
      - alert: FlatstoreGatewayDown
        expr: up{job=~"flatstore.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the metrics token."

      - alert: FlatstoreUnavailable
        expr: flatstore_health{state="unavailable"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot serve some data. `flatstore status` says why."

      - alert: FlatstoreRefusesWrites
        expr: max by (job) (flatstore_rows_unwritable) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} rows take no writes. Bring a disk back, or give it up."

      - alert: FlatstoreDataLost
        expr: max by (job, disk, host) (increase(flatstore_disk_lost_tracts_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Disk {{ $labels.disk }} found no good copy of some data. `flatstore check` names the objects."

      - alert: FlatstoreRequestsFail
        expr: >
          sum by (job) (rate(flatstore_s3_requests_total{code=~"5..", code!="501"}[5m]))
          / sum by (job) (rate(flatstore_s3_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail. The gateways' logs have the cause."

      - alert: FlatstoreDegraded
        expr: max by (job) (flatstore_health{state="degraded"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Health is degraded. Read the notes in `flatstore status` before you restart anything."

      # Health returns to ok once such a disk's data has been copied to others, and this alert stays.
      - alert: FlatstoreDiskDown
        expr: max by (job, disk, host) (flatstore_disk_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} of {{ $labels.host }} is away or has failed. Bring it back, or give it up."

      - alert: FlatstoreRepairIsStuck
        expr: >
          max by (job) (flatstore_rows_degraded) > 0
          unless sum by (job) (rate(flatstore_disk_copied_bytes_total[10m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} rows lack a copy, and nothing is being copied. There may be no spare disk."

      - alert: FlatstoreDiskNearlyFull
        expr: max by (job, disk, host) (flatstore_disk_used_bytes / (flatstore_disk_used_bytes + flatstore_disk_free_bytes)) > 0.85
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} of {{ $labels.host }} is {{ $value | humanizePercentage }} full. Add a disk."

      - alert: FlatstoreMetaserverDown
        expr: max by (job) (flatstore_metaservers_silent) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A metaserver does not answer. Bring it back, or replace it."

      - alert: FlatstoreBackupIsBehind
        expr: max by (job) (flatstore_backup_lag_seconds) > 60 or max by (job) (flatstore_backup_complete) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The catalog's backup is behind, so a restore would lose more. `flatstore status` says why."
