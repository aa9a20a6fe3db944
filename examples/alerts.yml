# Prometheus alert rules for memlinkd. They expect a scrape job named memlink.
# The thresholds are a start: fit them to your load. docs/monitoring.md lists the metrics.
groups:
  - name: memlink
    rules:
      - alert: MemLinkDown
        expr: up{job="memlink"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The server is down, or still loading its data.

      - alert: MemLinkDiskError
        expr: memlink_disk_error == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Writes are refused. `stats persist` shows the cause as disk_error.

      - alert: MemLinkDiskFault
        expr: increase(memlink_disk_failures_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The disk failed, or a data file was changed. `stats persist` shows last_disk_failure.

      - alert: MemLinkDumpFailing
        expr: memlink_last_dump_failed == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Dumps fail, so the log grows. `stats persist` shows last_dump_result.

      # Value indexes are left out, as they are given up before a write is refused. With
      # cold_dir, memory is meant to be full.
      - alert: MemLinkListMemoryNearLimit
        expr: |
          (memlink_list_memory_bytes - memlink_list_index_bytes)
            / memlink_list_memory_limit_bytes > 0.9
            unless memlink_cold_bytes
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Lists take over 90% of list_memory_max, at which inserts are refused.

      - alert: MemLinkColdStoreFailing
        expr: memlink_cold_error == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The cold store is full, failing or damaged. `stats` shows cold_error.

      - alert: MemLinkColdStoreNearLimit
        expr: memlink_cold_bytes / memlink_cold_limit_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Cold data takes over 90% of cold_size_max, at which inserts are refused.

      - alert: MemLinkContainerNearLimit
        expr: memlink_container_memory_bytes / (memlink_container_memory_limit_bytes > 0) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The container uses over 80% of its memory, so inserts will soon be refused.

      - alert: MemLinkConnectionsNearLimit
        expr: memlink_connections / memlink_connections_limit > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 90% of the connections that -c allows are open.

      - alert: MemLinkBufferLimitReached
        expr: increase(memlink_connections_kicked_total{reason="buffers"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Connections were closed to keep within read_buf_mem_limit.

      - alert: MemLinkLoginsFailing
        expr: rate(memlink_login_failures_total[5m]) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over one login a second fails. With -v the log shows from where.

      # A dump or a compaction is answered when it is done, so those are slow by design.
      - alert: MemLinkSlow
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (rate(
            memlink_command_duration_seconds_bucket{command!~"dump|clean|0xc1|0xc2"}[5m]
          ))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of commands take more than 100 ms.

      - alert: MemLinkLinkDown
        expr: memlink_link_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: This slave does not follow its master. `role` shows link and link_error.

      # A slave's label has its port, which changes when it connects anew.
      - alert: MemLinkSlaveLagging
        expr: max without (slave) (memlink_slave_lag_seconds) > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A slave of this server is over 30 seconds behind.

      - alert: MemLinkTooFewSlaves
        expr: memlink_slaves < memlink_slaves_required and memlink_master == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Writes are refused, as fewer slaves follow than sync_replicas asks for.

      - alert: MemLinkQueueBehind
        expr: memlink_queue_oldest_due_seconds > 600 and on (instance) memlink_master == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A job has waited over 10 minutes for a worker.

      # A failover leaves a master without a lease for a few seconds, and then makes it a slave.
      - alert: MemLinkNoLease
        expr: memlink_cluster_lease_seconds == 0 and memlink_master == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: This master refuses writes. Check its agent, etcd and `memlink-cluster status`.
