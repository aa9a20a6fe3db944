# For `promtool test rules`: each alert fires for the server `bad`, and none for `good` or `slave`.
rule_files: [../../../examples/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="memlink",instance="bad"}', values: 0x20}
      - {series: 'up{job="memlink",instance="good"}', values: 1x18 0 1}
      - {series: 'up{job="other",instance="good"}', values: 0x20}
      - {series: 'memlink_disk_error{instance="bad"}', values: 1x20}
      - {series: 'memlink_disk_error{instance="good"}', values: 0x19 1}
      - {series: 'memlink_disk_failures_total{instance="bad"}', values: 0x17 1x2}
      - {series: 'memlink_disk_failures_total{instance="good"}', values: 1x20}
      - {series: 'memlink_last_dump_failed{instance="bad"}', values: 1x20}
      - {series: 'memlink_last_dump_failed{instance="good"}', values: 0x15 1x4}
      - {series: 'memlink_list_memory_bytes{instance="bad"}', values: 91x20}
      - {series: 'memlink_list_memory_limit_bytes{instance="bad"}', values: 100x20}
      - {series: 'memlink_list_memory_bytes{instance="good"}', values: 99x20}
      - {series: 'memlink_list_index_bytes{instance="bad"}', values: 0x20}
      - {series: 'memlink_list_index_bytes{instance="good"}', values: 10x20}
      - {series: 'memlink_container_memory_bytes{instance="bad"}', values: 81x20}
      - {series: 'memlink_container_memory_limit_bytes{instance="bad"}', values: 100x20}
      - {series: 'memlink_container_memory_bytes{instance="good"}', values: 0x20}
      - {series: 'memlink_container_memory_limit_bytes{instance="good"}', values: 0x20}
      - {series: 'memlink_list_memory_limit_bytes{instance="good"}', values: 100x20}
      - {series: 'memlink_list_memory_bytes{instance="slave"}', values: 1000x20}
      - {series: 'memlink_list_index_bytes{instance="slave"}', values: 0x20}
      - {series: 'memlink_list_memory_limit_bytes{instance="slave"}', values: 1000x20}
      - {series: 'memlink_cold_bytes{instance="slave"}', values: 50x20}
      - {series: 'memlink_cold_limit_bytes{instance="slave"}', values: 100x20}
      - {series: 'memlink_cold_error{instance="slave"}', values: 0x19 1}
      - {series: 'memlink_cold_bytes{instance="bad",job="cold"}', values: 91x20}
      - {series: 'memlink_cold_limit_bytes{instance="bad",job="cold"}', values: 100x20}
      - {series: 'memlink_cold_error{instance="bad",job="cold"}', values: 1x20}
      - {series: 'memlink_connections{instance="bad"}', values: 1000x20}
      - {series: 'memlink_connections_limit{instance="bad"}', values: 1024x20}
      - {series: 'memlink_connections{instance="good"}', values: 900x20}
      - {series: 'memlink_connections_limit{instance="good"}', values: 1024x20}
      - series: 'memlink_connections_kicked_total{instance="bad",reason="buffers"}'
        values: 0x17 3x2
      - series: 'memlink_connections_kicked_total{instance="good",reason="buffers"}'
        values: 3x20
      - series: 'memlink_connections_kicked_total{instance="good",reason="idle"}'
        values: 0+9x20
      - {series: 'memlink_login_failures_total{instance="bad"}', values: 0+120x20}
      - {series: 'memlink_login_failures_total{instance="good"}', values: 0+30x20}
      - series: 'memlink_command_duration_seconds_bucket{instance="bad",command="get",le="0.1"}'
        values: 0+95x20
      - series: 'memlink_command_duration_seconds_bucket{instance="bad",command="get",le="1"}'
        values: 0+100x20
      - series: 'memlink_command_duration_seconds_bucket{instance="bad",command="get",le="+Inf"}'
        values: 0+100x20
      - series: 'memlink_command_duration_seconds_bucket{instance="good",command="dump",le="0.1"}'
        values: 0x20
      - series: 'memlink_command_duration_seconds_bucket{instance="good",command="dump",le="1"}'
        values: 0+1x20
      - series: 'memlink_command_duration_seconds_bucket{instance="good",command="dump",le="+Inf"}'
        values: 0+1x20
      - {series: 'memlink_link_up{instance="bad"}', values: 0x20}
      - {series: 'memlink_link_up{instance="slave"}', values: 1x17 0x2}
      - {series: 'memlink_slave_lag_seconds{instance="bad",slave="a:1"}', values: 60x17 stale}
      - {series: 'memlink_slave_lag_seconds{instance="bad",slave="a:2"}', values: _x18 60x2}
      - {series: 'memlink_slave_lag_seconds{instance="good",slave="a:3"}', values: 2x20}
      - {series: 'memlink_master{instance="bad"}', values: 1x20}
      - {series: 'memlink_slaves{instance="bad"}', values: 0x20}
      - {series: 'memlink_slaves_required{instance="bad"}', values: 1x20}
      - {series: 'memlink_master{instance="slave"}', values: 0x20}
      - {series: 'memlink_slaves{instance="slave"}', values: 0x20}
      - {series: 'memlink_slaves_required{instance="slave"}', values: 1x20}
      - {series: 'memlink_cluster_lease_seconds{instance="bad"}', values: 0x20}
      - {series: 'memlink_cluster_lease_seconds{instance="slave"}', values: 0x20}
      - {series: 'memlink_master{instance="good"}', values: 1x20}
      - {series: 'memlink_cluster_lease_seconds{instance="good"}', values: 3x19 0}
      - {series: 'memlink_queue_oldest_due_seconds{instance="bad",queue="q"}', values: 0+60x20}
      - {series: 'memlink_queue_oldest_due_seconds{instance="good",queue="q"}', values: 30x20}
      - {series: 'memlink_queue_oldest_due_seconds{instance="slave",queue="q"}', values: 0+60x20}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="MemLinkDown",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkDiskError",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkDiskFault",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkDumpFailing",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkListMemoryNearLimit",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkColdStoreFailing",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkColdStoreNearLimit",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkContainerNearLimit",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkConnectionsNearLimit",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkBufferLimitReached",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkLoginsFailing",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkSlow",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkLinkDown",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkSlaveLagging",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkTooFewSlaves",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkQueueBehind",instance="bad"}', value: 1}
          - {labels: '{alertname="MemLinkNoLease",instance="bad"}', value: 1}
