# Prometheus rules for a scrape job named orderloop. docs/operations.md says what to do about each.
# Every replica reports the whole site's orders, signals and deliveries: hence max, not sum.
groups:
  - name: orderloop
    rules:
      - alert: OrderloopDown
        expr: up{job="orderloop"} == 0 or absent(up{job="orderloop"})
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "A replica does not answer Prometheus." }
      - alert: OrderloopServiceDown
        expr: min by (service) (orderloop_service_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "A replica cannot reach the service {{ $labels.service }}." }
      - alert: OrderloopSignalsStuck
        expr: max by (kind) (orderloop_owed_signal_age_seconds) > 120
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "A {{ $labels.kind }} has waited over two minutes for its workflow." }
      - alert: OrderloopWorkflowStuck
        # Temporal retries a workflow task that fails, with up to ten minutes between attempts, so one that cannot succeed keeps counting.
        expr: sum by (workflow_type, failure_reason) (increase(temporal_workflow_task_execution_failed_total[15m])) > 0
        for: 20m
        labels: { severity: critical }
        annotations: { summary: "A workflow of the type {{ $labels.workflow_type }} cannot progress: {{ $labels.failure_reason }}." }
      - alert: OrderloopErrors
        expr: sum(rate(orderloop_http_requests_total{status=~"5.."}[5m])) / sum(rate(orderloop_http_requests_total[5m])) > 0.01
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "More than one request in a hundred fails." }
      - alert: OrderloopSlowCommands
        expr: histogram_quantile(0.95, sum by (le) (rate(orderloop_command_seconds_bucket[5m]))) > 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "One command in twenty takes over a second." }
      - alert: OrderloopDeliveriesFailing
        expr: max(orderloop_deliveries_failing) > 0 or max(orderloop_delivery_backlog) > 10000
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "A partner is not getting its orders or notifications." }
      - alert: OrderloopOrdersOverdue
        expr: sum(max by (stage) (orderloop_orders_overdue)) / sum(max by (stage) (orderloop_orders_waiting)) > 0.25
        for: 4h
        labels: { severity: warning }
        annotations: { summary: "Over a quarter of what is waited for is overdue." }
