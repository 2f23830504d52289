groups:
  - name: slicewright
    rules:
      - alert: SlicewrightImpactOverLimit
        expr: max without (instance) (slicewright_impacted_nodes + slicewright_impacted_links) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Background traffic is hurt more often than allowed on {{ $value }} nodes or links."
          runbook: docs/runbook.md#slicewrightimpactoverlimit

      - alert: SlicewrightGrowthNearsBookings
        expr: max without (instance) (slicewright_at_risk_resources) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Background traffic is growing towards the bookings on {{ $value }} resources."
          runbook: docs/runbook.md#slicewrightgrowthnearsbookings

      - alert: SlicewrightTelemetryStale
        expr: max without (instance) (slicewright_stale_resources) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Telemetry has gone silent for {{ $value }} resources."
          runbook: docs/runbook.md#slicewrighttelemetrystale

      - alert: SlicewrightSlicesDegraded
        expr: max without (instance) (slicewright_slices{status="degraded"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} admitted slices have no booking."
          runbook: docs/runbook.md#slicewrightslicesdegraded

      # The slices that are owed a place, less those that have an alert of their own.
      - alert: SlicewrightSlicesPartlyServed
        expr: >-
          max without (instance) (slicewright_slices_owed - slicewright_slices_unprotected
          - ignoring (status) slicewright_slices{status="degraded"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} slices lack a place for some of their sites or hours."
          runbook: docs/runbook.md#slicewrightslicespartlyserved

      - alert: SlicewrightSlicesUnprotected
        expr: max without (instance) (slicewright_slices_unprotected) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} slices have lost their spare."
          runbook: docs/runbook.md#slicewrightslicesunprotected

      - alert: SlicewrightQueueStuck
        expr: max without (instance) (slicewright_queue_age_seconds) > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The oldest job has waited for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#slicewrightqueuestuck

      - alert: SlicewrightInboxStuck
        expr: max without (instance) (slicewright_inbox_age_seconds) > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The oldest entry in the inbox has waited for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#slicewrightinboxstuck

      - alert: SlicewrightNoWorkers
        expr: max without (instance) (slicewright_workers) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No worker is running, so nothing is decided.
          runbook: docs/runbook.md#slicewrightnoworkers

      - alert: SlicewrightStoreFull
        expr: max without (instance) (slicewright_store_full) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Redis is out of memory, so new requests are refused.
          runbook: docs/runbook.md#slicewrightstorefull

      - alert: SlicewrightStoreReadOnly
        expr: max without (instance) (slicewright_store_read_only) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Redis refuses writes, so nothing is stored or decided.
          runbook: docs/runbook.md#slicewrightstorereadonly

      - alert: SlicewrightUnreadableRecords
        expr: max without (instance) (slicewright_unreadable_records) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} damaged slices or jobs were set aside."
          runbook: docs/runbook.md#slicewrightunreadablerecords

      - alert: SlicewrightWebhookBehind
        expr: max without (instance) (slicewright_webhook_lag_seconds) > 300
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The webhook {{ $labels.webhook }} is more than five minutes behind.
          runbook: docs/runbook.md#slicewrightwebhookbehind

      - alert: SlicewrightSlicesAtRisk
        expr: max without (instance) (slicewright_slices_at_risk) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some slices exceed what they booked more often than their promise allows.
          runbook: docs/runbook.md#slicewrightslicesatrisk

      - alert: SlicewrightSlicesOffPlan
        expr: max without (instance) (slicewright_slices_off_plan) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The packets of some slices take another way than the one that is booked.
          runbook: docs/runbook.md#slicewrightslicesoffplan

      # Without Redis no process serves metrics, and none of the rules above can fire.
      - alert: SlicewrightDown
        expr: absent(slicewright_workers)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No Slicewright process is reporting metrics.
          runbook: docs/runbook.md#slicewrightdown
