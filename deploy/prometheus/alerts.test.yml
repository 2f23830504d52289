# promtool test rules alerts.test.yml
# Each case is quiet while the fault is young, and then fires once however many processes report it.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'slicewright_impacted_nodes{instance="a"}', values: 0 0 2x20}
      - {series: 'slicewright_impacted_nodes{instance="b"}', values: 0 0 2x20}
      - {series: 'slicewright_impacted_links{instance="a"}', values: 0 0 1x20}
      - {series: 'slicewright_impacted_links{instance="b"}', values: 0 0 1x20}
    alert_rule_test:
      - {alertname: SlicewrightImpactOverLimit, eval_time: 6m}
      - alertname: SlicewrightImpactOverLimit
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Background traffic is hurt more often than allowed on 3 nodes or links.
              runbook: docs/runbook.md#slicewrightimpactoverlimit
  - interval: 1m
    input_series:
      - {series: 'slicewright_at_risk_resources{instance="a"}', values: 0 0 2x70}
      - {series: 'slicewright_at_risk_resources{instance="b"}', values: 0 0 2x70}
    alert_rule_test:
      - {alertname: SlicewrightGrowthNearsBookings, eval_time: 60m}
      - alertname: SlicewrightGrowthNearsBookings
        eval_time: 63m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Background traffic is growing towards the bookings on 2 resources.
              runbook: docs/runbook.md#slicewrightgrowthnearsbookings
  - interval: 1m
    input_series:
      - {series: 'slicewright_stale_resources{instance="a"}', values: 0 0 4x20}
      - {series: 'slicewright_stale_resources{instance="b"}', values: 0 0 4x20}
    alert_rule_test:
      - {alertname: SlicewrightTelemetryStale, eval_time: 6m}
      - alertname: SlicewrightTelemetryStale
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Telemetry has gone silent for 4 resources.
              runbook: docs/runbook.md#slicewrighttelemetrystale
  - interval: 1m
    input_series:
      - {series: 'slicewright_slices{instance="a", status="degraded"}', values: 0 0 2x20}
      - {series: 'slicewright_slices{instance="b", status="degraded"}', values: 0 0 2x20}
      - {series: 'slicewright_slices{instance="a", status="accepted"}', values: 9x22}
      - {series: 'slicewright_slices{instance="b", status="accepted"}', values: 9x22}
    alert_rule_test:
      - {alertname: SlicewrightSlicesDegraded, eval_time: 2m}
      - alertname: SlicewrightSlicesDegraded
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, status: degraded}
            exp_annotations:
              summary: 2 admitted slices have no booking.
              runbook: docs/runbook.md#slicewrightslicesdegraded
  - interval: 1m
    input_series:
      - {series: 'slicewright_slices_unprotected{instance="a"}', values: 0 0 2x20}
    alert_rule_test:
      - {alertname: SlicewrightSlicesUnprotected, eval_time: 6m}
      - alertname: SlicewrightSlicesUnprotected
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: 2 slices have lost their spare.
              runbook: docs/runbook.md#slicewrightslicesunprotected
  - interval: 1m
    input_series:
      - {series: 'slicewright_queue_age_seconds{instance="a"}', values: 0+60x20}
      - {series: 'slicewright_queue_age_seconds{instance="b"}', values: 0+60x20}
    alert_rule_test:
      - {alertname: SlicewrightQueueStuck, eval_time: 3m}
      - alertname: SlicewrightQueueStuck
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The oldest job has waited for 5m 0s.
              runbook: docs/runbook.md#slicewrightqueuestuck
  - interval: 1m
    input_series:
      - {series: 'slicewright_workers{instance="a"}', values: 2 1 0x20}
      - {series: 'slicewright_workers{instance="b"}', values: 2 1 0x20}
    alert_rule_test:
      - {alertname: SlicewrightNoWorkers, eval_time: 2m}
      - alertname: SlicewrightNoWorkers
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker is running, so nothing is decided.
              runbook: docs/runbook.md#slicewrightnoworkers
  - interval: 1m
    input_series:
      - {series: 'slicewright_store_full{instance="a"}', values: 0 0 1x20}
      - {series: 'slicewright_store_full{instance="b"}', values: 0 0 1x20}
    alert_rule_test:
      - {alertname: SlicewrightStoreFull, eval_time: 2m}
      - alertname: SlicewrightStoreFull
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Redis is out of memory, so new requests are refused.
              runbook: docs/runbook.md#slicewrightstorefull
  - interval: 1m
    input_series:
      - {series: 'slicewright_webhook_lag_seconds{instance="a",webhook="dead"}', values: 0+60x20}
      - {series: 'slicewright_webhook_lag_seconds{instance="b",webhook="dead"}', values: 0+60x20}
      - {series: 'slicewright_webhook_lag_seconds{instance="a",webhook="busy"}', values: 20x20}
    alert_rule_test:
      - {alertname: SlicewrightWebhookBehind, eval_time: 5m}
      - alertname: SlicewrightWebhookBehind
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, webhook: dead}
            exp_annotations:
              summary: The webhook dead is more than five minutes behind.
              runbook: docs/runbook.md#slicewrightwebhookbehind
  - interval: 1m
    input_series:
      - {series: 'slicewright_store_read_only{instance="a"}', values: 0 0 1x20}
    alert_rule_test:
      - {alertname: SlicewrightStoreReadOnly, eval_time: 2m}
      - alertname: SlicewrightStoreReadOnly
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Redis refuses writes, so nothing is stored or decided.
              runbook: docs/runbook.md#slicewrightstorereadonly
  - interval: 1m
    input_series:
      - {series: 'slicewright_workers{instance="a"}', values: 1 1 stale}
      - {series: 'slicewright_workers{instance="b"}', values: 1 1 stale}
    alert_rule_test:
      - {alertname: SlicewrightDown, eval_time: 2m}
      - alertname: SlicewrightDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No Slicewright process is reporting metrics.
              runbook: docs/runbook.md#slicewrightdown
  - interval: 1m
    input_series:
      - {series: 'slicewright_slices_at_risk{instance="a"}', values: 0 0 1x10 0x5}
      - {series: 'slicewright_slices_off_plan{instance="a"}', values: 0 0 1x10 0x5}
    alert_rule_test:
      - {alertname: SlicewrightSlicesOffPlan, eval_time: 2m}
      - alertname: SlicewrightSlicesOffPlan
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The packets of some slices take another way than the one that is booked.
              runbook: docs/runbook.md#slicewrightslicesoffplan
      - {alertname: SlicewrightSlicesAtRisk, eval_time: 5m}
      - {alertname: SlicewrightSlicesAtRisk, eval_time: 15m}
      - alertname: SlicewrightSlicesAtRisk
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Some slices exceed what they booked more often than their promise allows.
              runbook: docs/runbook.md#slicewrightslicesatrisk
  - interval: 1m
    input_series:
      - {series: 'slicewright_inbox_age_seconds{instance="a"}', values: 0+60x20}
      - {series: 'slicewright_inbox_age_seconds{instance="b"}', values: 0+60x20}
    alert_rule_test:
      - {alertname: SlicewrightInboxStuck, eval_time: 3m}
      - alertname: SlicewrightInboxStuck
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The oldest entry in the inbox has waited for 5m 0s.
              runbook: docs/runbook.md#slicewrightinboxstuck
  - interval: 1m
    input_series:
      - {series: 'slicewright_slices_owed{instance="a"}', values: 2x9 5x20}
      - {series: 'slicewright_slices_unprotected{instance="a"}', values: 1x30}
      - {series: 'slicewright_slices{instance="a", status="degraded"}', values: 1x30}
      - {series: 'slicewright_slices{instance="a", status="accepted"}', values: 9x30}
    alert_rule_test:
      - {alertname: SlicewrightSlicesPartlyServed, eval_time: 9m}
      - alertname: SlicewrightSlicesPartlyServed
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: 3 slices lack a place for some of their sites or hours.
              runbook: docs/runbook.md#slicewrightslicespartlyserved
  - interval: 1m
    input_series:
      - {series: 'slicewright_unreadable_records{instance="a"}', values: 0 0 2x20}
    alert_rule_test:
      - {alertname: SlicewrightUnreadableRecords, eval_time: 2m}
      - alertname: SlicewrightUnreadableRecords
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: 2 damaged slices or jobs were set aside.
              runbook: docs/runbook.md#slicewrightunreadablerecords
