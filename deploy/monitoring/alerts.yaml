# Without a config file, none of these means lost traffic: the fallback forwards. With one, an agent
# that is down or not ready connects no new ports and follows no new routes in OVS.
groups:
  - name: vtepd
    rules:
      - alert: VtepdDown
        expr: up{job="vtepd"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "vtepd on {{ $labels.instance }} does not answer"
          description: "The fallback carries all traffic. See `journalctl -u vtepd`."
      - alert: VtepdNotReady
        expr: vtepd_ready == 0 unless on (instance) vtepd_vnis == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "vtepd on {{ $labels.instance }} is not attached and in sync"
          description: "`vtepd status` says why."
      - alert: VtepdPaused
        expr: vtepd_paused == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "The fast path on {{ $labels.instance }} has been off for an hour"
          description: "Run `vtepd resume`, or restart it without --fast-path=off."
      - alert: VtepdLowFastPathShare
        expr: |
          sum by (instance) (rate(vtepd_packets_total{path="fallback"}[10m])) > 1000
          and sum by (instance) (rate(vtepd_packets_total{path="fallback"}[10m]))
            > 0.5 * sum by (instance) (rate(vtepd_packets_total{path=~"fast|fallback"}[10m]))
          unless on (instance) vtepd_paused == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "Most packets on {{ $labels.instance }} take the fallback"
          description: "`vtepd status` names the reasons, and `vtepd doctor` the remedies."
      - alert: VtepdMapAlmostFull
        expr: (vtepd_map_entries + vtepd_map_missing_entries) / vtepd_map_capacity > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.map }} map on {{ $labels.instance }} needs {{ $value | humanizePercentage }} of its room"
          description: "What does not fit takes the fallback. Raise its --max-... flag."
      - alert: VtepdFallingBehind
        expr: increase(vtepd_lease_lapses_total[30m]) + increase(vtepd_netlink_overruns_total[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "vtepd on {{ $labels.instance }} keeps falling behind the kernel"
          description: "Give it more CPU, or a larger --netlink-buffer."
      - alert: VtepdConfigNotApplied
        expr: vtepd_config_errors > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The config file on {{ $labels.instance }} has errors"
          description: "The agent keeps the last good one, but cannot start with this. `vtepd status` lists them."
