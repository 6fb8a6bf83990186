# docs/operations.md says what to do for each alert. Test with: promtool test rules alerts.test.yml
groups:
  - name: vixy
    rules:
      - alert: VixyDown
        expr: up{job="vixy"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'Prometheus cannot reach vixy at {{ $labels.instance }}'

      # A healthy node that is drained serves nobody.
      - alert: VixyNoHealthyNode
        expr: sum without (node, tier) (vixy_node_healthy * (1 - vixy_node_drained)) == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: 'No healthy {{ $labels.layer }} node is left for {{ $labels.instance }}'

      # Two minutes are ten Ethereum slots. Raise it for a chain that makes no empty blocks.
      - alert: VixyChainStalled
        expr: vixy_head_age_seconds > 120
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'The {{ $labels.layer }} head that {{ $labels.instance }} serves is over two minutes old'

      - alert: VixyRunningOnBackup
        expr: sum without (node, tier) (vixy_node_active{tier="backup"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'A backup serves {{ $labels.layer }} on {{ $labels.instance }}'

      # Not for a layer that has only one node.
      - alert: VixyNoStandby
        expr: |
          vixy_standby_nodes == 0
          and count without (node, tier) (vixy_node_healthy) > 1
          and sum without (node, tier) (vixy_node_healthy * (1 - vixy_node_drained)) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'No other {{ $labels.layer }} node could take over on {{ $labels.instance }}'

      # An operator's own switches do not count.
      - alert: VixyFlapping
        expr: |
          sum without (cause) (
            increase(vixy_switches_total{cause=~"unhealthy|recovered|failback|late|no_peers"}[15m])
          ) > 4
        labels:
          severity: warning
        annotations:
          summary: 'The active {{ $labels.layer }} node keeps changing on {{ $labels.instance }}'

      - alert: VixyNodeFlapping
        expr: increase(vixy_node_health_changes_total[15m]) > 6
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} keeps turning unhealthy on {{ $labels.instance }}'

      - alert: VixyNodeEjected
        expr: max_over_time(vixy_node_problem{problem="ejected"}[5m]) == 1
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} was ejected for failing requests on {{ $labels.instance }}'

      - alert: VixyNodeLate
        expr: avg_over_time(vixy_node_problem{problem="late"}[10m]) > 0.25
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} gets blocks late on {{ $labels.instance }}'

      - alert: VixyNodeWithoutPeers
        expr: vixy_node_problem{problem="no_peers"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} has lost all its peers on {{ $labels.instance }}'

      - alert: VixyNodeForked
        expr: vixy_node_problem{problem="forked"} == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} is on a losing fork on {{ $labels.instance }}'

      - alert: VixyNodeFalseHeight
        expr: vixy_node_problem{problem="false_height"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} reports a height that is not believed on {{ $labels.instance }}'

      - alert: VixyNodeSyncing
        expr: vixy_node_problem{problem="syncing"} == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} is still syncing on {{ $labels.instance }}'

      - alert: VixyNodeOptimistic
        expr: vixy_node_problem{problem="optimistic"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} has an unverified head on {{ $labels.instance }}'

      - alert: VixyChainSplit
        expr: vixy_chain_split == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'The {{ $labels.layer }} nodes of {{ $labels.instance }} are split evenly between chains'

      - alert: VixyBrokenStreams
        expr: increase(vixy_broken_streams_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} ended {{ $labels.layer }} streams ({{ $labels.cause }})'

      - alert: VixyRequestsFailing
        expr: sum without (kind) (rate(vixy_errors_total[2m])) > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} answers {{ $labels.layer }} requests with errors of its own'

      # For each client, so that a busy one cannot hide a quiet one's failures.
      - alert: VixyClientsFailing
        expr: |
          sum without (result) (increase(vixy_client_requests_total{result="failed"}[5m])) >= 3
          and sum without (result) (rate(vixy_client_requests_total{result="failed"}[5m]))
            > 0.01 * sum without (result) (rate(vixy_client_requests_total[5m]))
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.layer }} requests of {{ or $labels.client "unnamed clients" }} fail on {{ $labels.instance }}'

      - alert: VixyHedgesWinning
        expr: rate(vixy_hedges_total{result="won"}[5m]) > 0.05
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'A second {{ $labels.layer }} node keeps answering before the active one on {{ $labels.instance }}'

      - alert: VixyReserveUsed
        expr: increase(vixy_reserve_attempts_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} sent {{ $labels.layer }} requests to a node that was not healthy yet'

      # One change is a restart or a move.
      - alert: VixyAddressChanging
        expr: increase(vixy_address_changes_total[30m]) > 3
        labels:
          severity: info
        annotations:
          summary: 'The host name of one {{ $labels.layer }} node keeps leading to new addresses on {{ $labels.instance }}'

      - alert: VixyNodeSocketBroken
        expr: vixy_ws_upstream_broken == 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: 'The ws_url of {{ $labels.node }} does not work for {{ $labels.instance }}'

      - alert: VixyNodeLacksFork
        expr: vixy_cl_node_lacks_fork == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} behind {{ $labels.instance }} lacks an upcoming fork'

      - alert: VixyReloadFailed
        expr: vixy_config_last_reload_successful == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} refused its config file and runs the earlier one'

      - alert: VixyRestartNeeded
        expr: vixy_config_keys_needing_restart > 0
        for: 1h
        labels:
          severity: info
        annotations:
          summary: 'A changed key waits for a restart of {{ $labels.instance }}'
