# promtool test rules alerts_test.yaml
rule_files: [alerts.yaml]
tests:
  - name: a sound cluster raises nothing, though a node was scaled away and another job is down
    interval: 1m
    input_series:
      - {series: 'up{job="c", instance="a"}', values: 1x200}
      - {series: 'up{job="other", instance="a"}', values: 0x200}
      - {series: 'cobweb_ready{job="c", instance="a"}', values: 1x200}
      - {series: 'cobweb_ready{job="c", instance="b"}', values: 1x200}
      - {series: 'cobweb_ready{job="c", instance="gone"}', values: 1x100 0 stale}
      - {series: 'cobweb_peers{job="c", instance="a", state="live"}', values: 2x100 1x100}
      - {series: 'cobweb_peers{job="c", instance="a", state="absent"}', values: 0x100 1x100}
      - {series: 'cobweb_client_requests_total{job="c", instance="a", source="local"}', values: 0+6000x200}
      - {series: 'cobweb_client_errors_total{job="c", instance="a", kind="failed"}', values: 0+60x200}
      - {series: 'cobweb_store_write_errors_total{job="c", instance="a"}', values: 0x200}
      - {series: 'cobweb_store_damaged_total{job="c", instance="a"}', values: 0x100 1x100}
      - {series: 'cobweb_acme_certificate_renewal_timestamp_seconds{job="c", instance="a"}', values: 0x5 900000x195}
    promql_expr_test:
      - {expr: 'last_over_time(ALERTS{alertstate="firing"}[200m])', eval_time: 200m, exp_samples: []}

  - name: each fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="c", instance="down"}', values: 1x5 0x150}
      - {series: 'cobweb_ready{job="c", instance="down"}', values: 1x5 stale}
      - {series: 'cobweb_ready{job="c", instance="stuck"}', values: 0x150}
      - {series: 'cobweb_ready{job="c", instance="a"}', values: 1x150}
      - {series: 'cobweb_ready{job="c", instance="b"}', values: 1x150}
      - {series: 'cobweb_peers{job="c", instance="a", state="live"}', values: 0x150}
      - {series: 'cobweb_client_requests_total{job="c", instance="a", source="local"}', values: 0+600x150}
      - {series: 'cobweb_client_errors_total{job="c", instance="a", kind="failed"}', values: 0+60x150}
      - {series: 'cobweb_client_errors_total{job="c", instance="a", kind="connection_limit"}', values: 0+1x150}
      - {series: 'cobweb_store_write_errors_total{job="c", instance="a"}', values: 0+1x150}
      - {series: 'cobweb_store_damaged_total{job="c", instance="a"}', values: 0x150}
      - {series: 'cobweb_mismatched_settings{job="c", instance="a"}', values: 1x150}
      - {series: 'cobweb_acme_certificate_renewal_timestamp_seconds{job="c", instance="a"}', values: 600x150}
      - {series: 'cobweb_certificate_checks_total{job="c", instance="a", result="forged"}', values: 0x140 1x10}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 150m
        exp_samples:
          - {labels: '{alertname="CobwebNodeDown", instance="down"}', value: 1}
          - {labels: '{alertname="CobwebNodeNotReady", instance="stuck"}', value: 1}
          - {labels: '{alertname="CobwebClusterSplit", instance="a"}', value: 1}
          - {labels: '{alertname="CobwebRequestsFailing", instance="a"}', value: 1}
          - {labels: '{alertname="CobwebClientsTurnedAway", instance="a"}', value: 1}
          - {labels: '{alertname="CobwebDiskFailing", instance="a"}', value: 1}
          - {labels: '{alertname="CobwebSettingsDiffer", instance="a"}', value: 1}
          - {labels: '{alertname="CobwebCertificateNotRenewed", instance="a"}', value: 1}
          - {labels: '{alertname="CobwebForgeryDetected", instance="a"}', value: 1}
