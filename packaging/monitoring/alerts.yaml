# Alert rules for Prometheus. They take the nodes of one job and namespace for one cluster.
groups:
  - name: cobweb
    rules:
      - alert: CobwebNodeDown
        # A node that was scaled away has no `up`, and raises nothing.
        expr: up == 0 and on (job, instance) last_over_time(cobweb_ready[1d])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} doesn't answer"
          description: The other nodes serve its share. Clients that use only this node fail.
      - alert: CobwebNodeNotReady
        expr: cobweb_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been starting or stopping for 15 minutes"
          description: Its log says what it is waiting for.
      - alert: CobwebClusterSplit
        # Past 64 nodes, each is connected to only some of the others, but to 32 at least.
        expr: |
          cobweb_peers{state="live"} < on (job, namespace) group_left ()
            clamp_max(sum by (job, namespace) (cobweb_ready) - 1, 32)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sees only {{ $value }} of its peers"
          description: Objects are fetched more than once. Run `cobweb doctor` there, and compare the nodes' secret files.
      - alert: CobwebRequestsFailing
        expr: |
          sum without (kind) (rate(cobweb_client_errors_total{kind="failed"}[5m]))
            > 0.05 * sum without (source) (rate(cobweb_client_requests_total[5m])) + 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Over 5% of requests fail at {{ $labels.instance }}"
          description: Usually an origin or the uplink is down. The access log names the URLs.
      - alert: CobwebClientsTurnedAway
        expr: rate(cobweb_client_errors_total{kind="connection_limit"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at a limit on connections"
          description: If many clients share one address, raise --max-client-connections.
      - alert: CobwebDiskFailing
        expr: increase(cobweb_store_write_errors_total[15m]) + increase(cobweb_store_damaged_total[15m]) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} keeps refusing writes or damaging objects"
          description: Free some space, lower --disk, or replace the disk.
      - alert: CobwebSettingsDiffer
        expr: cobweb_mismatched_settings > 0
        for: 2h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has other settings than its peers"
          description: A rollout may have stalled. `cobweb status` names the settings.
      - alert: CobwebCertificateNotRenewed
        expr: time() > cobweb_acme_certificate_renewal_timestamp_seconds
        for: 2h
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no certificate, or one that is overdue for renewal"
          description: "`cobweb status` on the node that ordered last says why the order failed."
      - alert: CobwebForgeryDetected
        expr: increase(cobweb_certificate_checks_total{result="forged"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "A peer sent {{ $labels.instance }} a forged object"
          description: It was not served. `cobweb status` names the peer.
