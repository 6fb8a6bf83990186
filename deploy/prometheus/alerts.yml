# docs/monitoring.md says what to do for each alert. `runbook_url` is the entry's path in the
# package: put the address of your own copy of the docs before it.
#
# increase() misses a count that was made before the series was first scraped, as in a new pod. A
# rule for a single event therefore also fires for a series that is new and above zero.
groups:
  - name: vixy
    rules:
      # In order: a target that was a vixy, under any job name; one that has never answered; a job
      # that has lost all its targets; and no vixy at all. A pod that was replaced is none of these.
      - alert: VixyDown
        expr: |
          (up == 0 and on (job, instance) last_over_time(vixy_build_info[1d]))
          or up{job=~"(.+/)?vixy"} == 0
          or on (job) (
            group by (job) (last_over_time(vixy_build_info[1d]) unless on (instance) vixy_build_info)
            unless on (job) vixy_build_info
          )
          or on () absent(vixy_build_info)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'Prometheus cannot reach vixy{{ with or $labels.instance $labels.job }} at {{ . }}{{ end }}'
          runbook_url: docs/monitoring.md#vixydown

      # The least number of ten minutes, so that the extra pod of a rolling update does not count.
      - alert: VixyReplicaGone
        expr: |
          count by (job) (up and on (job, instance) last_over_time(vixy_build_info[1d]))
          < min_over_time((count by (job) (vixy_build_info))[10m:1m] offset 30m)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'The job {{ $labels.job }} has fewer replicas of vixy than it had'
          runbook_url: docs/monitoring.md#vixyreplicagone

      - alert: VixyRestarting
        expr: |
          changes(process_start_time_seconds[15m]) > 2
          and on (job, instance) last_over_time(vixy_build_info[15m])
        labels:
          severity: warning
        annotations:
          summary: 'vixy keeps restarting at {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixyrestarting

      - alert: VixyBlockFailed
        expr: |
          increase(vixy_duty_failures_total{duty="block"}[10m]) > 0
          or (vixy_duty_failures_total{duty="block"} > 0
            unless last_over_time(vixy_duty_failures_total{duty="block"}[1h] offset 10m))
        labels:
          severity: critical
        annotations:
          summary: 'A block was not {{ $labels.step }} {{ with $labels.node }}on {{ . }}{{ else }}for lack of a node{{ end }}, behind {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixyblockfailed

      # Two failures and a tenth of the duty. Even one validator attests twice in 15 minutes.
      - alert: VixyDutiesFailing
        expr: |
          increase(vixy_duty_failures_total{duty!="block"}[15m]) > 0
          and ignoring (node) (
            sum without (node) (increase(vixy_duty_failures_total{duty!="block"}[15m])) > 1.5
            and sum without (node) (increase(vixy_duty_failures_total{duty!="block"}[15m]))
              > sum without (node) (increase(vixy_duty_first_total[15m])) / 9
          )
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.duty }} duties are not {{ $labels.step }} {{ with $labels.node }}on {{ . }}{{ else }}for lack of a node{{ end }}, behind {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixydutiesfailing

      # A healthy node that is drained serves nobody.
      - alert: VixyNoHealthyNode
        expr: sum without (node, tier) (vixy_node_healthy * (1 - vixy_node_drained)) == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: 'No healthy {{ $labels.layer }} node is left for {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynohealthynode

      # Two minutes are ten Ethereum slots. Raise it for a chain that makes no empty blocks.
      - alert: VixyChainStalled
        expr: vixy_head_age_seconds > 120
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'The {{ $labels.layer }} head that {{ $labels.instance }} serves is over two minutes old'
          runbook_url: docs/monitoring.md#vixychainstalled

      - alert: VixyNetworksDisagree
        expr: vixy_chain_disagreement == 1
        labels:
          severity: critical
        annotations:
          summary: 'The {{ $labels.layer }} nodes of {{ $labels.instance }} are on different networks'
          runbook_url: docs/monitoring.md#vixynetworksdisagree

      # A drained node is being worked on.
      - alert: VixyNodeDown
        expr: vixy_node_healthy == 0 and vixy_node_drained == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} is unhealthy on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodedown

      # Another node may be hiding these failures from the clients.
      - alert: VixyNodeFailing
        expr: |
          sum without (outcome) (increase(vixy_attempts_total{origin="client",outcome=~"node_error|rate_limited|connection_failed|timeout"}[5m])) >= 3
          and sum without (outcome) (increase(vixy_attempts_total{origin="client",outcome=~"node_error|rate_limited|connection_failed|timeout"}[5m]))
            > 0.1 * sum without (outcome) (increase(vixy_attempts_total{origin="client"}[5m]))
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} fails over a tenth of its requests on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodefailing

      - alert: VixyNodeNotPrepared
        expr: |
          vixy_cl_node_prepared == 0
          and ignoring (layer, tier) vixy_node_healthy{layer="cl"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} lacks fee recipients of the validators behind {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodenotprepared

      - alert: VixyDrainForgotten
        expr: vixy_node_drained == 1
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} has been drained for two hours on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixydrainforgotten

      - alert: VixyPinForgotten
        expr: vixy_node_pinned == 1
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} has been pinned for two hours on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixypinforgotten

      - alert: VixyRunningOnBackup
        expr: sum without (node, tier) (vixy_node_active{tier="backup"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'A backup serves {{ $labels.layer }} on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixyrunningonbackup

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
          runbook_url: docs/monitoring.md#vixynostandby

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
          runbook_url: docs/monitoring.md#vixyflapping

      - alert: VixyNodeFlapping
        expr: increase(vixy_node_health_changes_total[15m]) > 6
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} keeps turning unhealthy on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodeflapping

      - alert: VixyNodeEjected
        expr: max_over_time(vixy_node_problem{problem="ejected"}[5m]) == 1
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} was ejected for failing requests on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodeejected

      - alert: VixyNodeLate
        expr: avg_over_time(vixy_node_problem{problem="late"}[10m]) > 0.25
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} gets blocks late on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodelate

      - alert: VixyNodeWithoutPeers
        expr: vixy_node_problem{problem="no_peers"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} has lost all its peers on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodewithoutpeers

      - alert: VixyNodeForked
        expr: vixy_node_problem{problem="forked"} == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} is on a losing fork on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodeforked

      - alert: VixyNodeFalseHeight
        expr: vixy_node_problem{problem="false_height"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} reports a height that is not believed on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodefalseheight

      - alert: VixyNodeSyncing
        expr: vixy_node_problem{problem="syncing"} == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} is still syncing on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodesyncing

      - alert: VixyNodeOptimistic
        expr: vixy_node_problem{problem="optimistic"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} has an unverified head on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodeoptimistic

      - alert: VixyChainSplit
        expr: vixy_chain_split == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'The {{ $labels.layer }} nodes of {{ $labels.instance }} are split evenly between chains'
          runbook_url: docs/monitoring.md#vixychainsplit

      - alert: VixyBrokenStreams
        expr: |
          increase(vixy_broken_streams_total[10m]) > 0
          or (vixy_broken_streams_total > 0
            unless last_over_time(vixy_broken_streams_total[1h] offset 10m))
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} ended {{ $labels.layer }} streams ({{ $labels.cause }})'
          runbook_url: docs/monitoring.md#vixybrokenstreams

      - alert: VixyRequestsFailing
        expr: |
          sum without (kind) (rate(vixy_errors_total[3m]))
            > 0.01 * sum without (client, result) (rate(vixy_client_requests_total[3m]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} answers {{ $labels.layer }} requests with errors of its own'
          runbook_url: docs/monitoring.md#vixyrequestsfailing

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
          runbook_url: docs/monitoring.md#vixyclientsfailing

      # `for` is longer than the range, so that one mistyped command is no alert.
      - alert: VixyTokensRefused
        expr: increase(vixy_refused_requests_total{reason="unauthorized"}[3m]) > 0
        for: 4m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} keeps refusing requests with a wrong or missing token'
          runbook_url: docs/monitoring.md#vixytokensrefused

      - alert: VixyHedgesWinning
        expr: rate(vixy_hedges_total{result="won"}[5m]) > 0.05
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'A second {{ $labels.layer }} node keeps answering before the active one on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixyhedgeswinning

      - alert: VixyReserveUsed
        expr: |
          increase(vixy_reserve_attempts_total[10m]) > 0
          or (vixy_reserve_attempts_total > 0
            unless last_over_time(vixy_reserve_attempts_total[1h] offset 10m))
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} sent {{ $labels.layer }} requests to a node that was not healthy yet'
          runbook_url: docs/monitoring.md#vixyreserveused

      # One change is a restart or a move.
      - alert: VixyAddressChanging
        expr: increase(vixy_address_changes_total[30m]) > 3
        labels:
          severity: info
        annotations:
          summary: 'The host name of one {{ $labels.layer }} node keeps leading to new addresses on {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixyaddresschanging

      - alert: VixyNodeSocketBroken
        expr: vixy_ws_upstream_broken == 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: 'The ws_url of {{ $labels.node }} does not work for {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixynodesocketbroken

      - alert: VixyNodeLacksFork
        expr: vixy_cl_node_lacks_fork == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.node }} behind {{ $labels.instance }} lacks an upcoming fork'
          runbook_url: docs/monitoring.md#vixynodelacksfork

      - alert: VixyStoreUnreachable
        expr: vixy_state_store_up == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} cannot reach the shared store, and acts alone'
          runbook_url: docs/monitoring.md#vixystoreunreachable

      - alert: VixyStateLost
        expr: |
          increase(vixy_state_store_resets_total[10m]) > 0
          or (vixy_state_store_resets_total > 0
            unless last_over_time(vixy_state_store_resets_total[1h] offset 10m))
          or increase(vixy_state_file_set_aside_total[10m]) > 0
          or (vixy_state_file_set_aside_total > 0
            unless last_over_time(vixy_state_file_set_aside_total[1h] offset 10m))
        labels:
          severity: warning
        annotations:
          summary: 'The store of {{ $labels.instance }} was emptied, or its state file set aside'
          runbook_url: docs/monitoring.md#vixystatelost

      - alert: VixyStateFileFailing
        expr: vixy_state_file_ok == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} cannot write its state file'
          runbook_url: docs/monitoring.md#vixystatefilefailing

      - alert: VixyReplicaDiverged
        expr: vixy_replica_diverged == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} does not use the {{ $labels.layer }} node that the replicas agreed on'
          runbook_url: docs/monitoring.md#vixyreplicadiverged

      - alert: VixyReloadFailed
        expr: vixy_config_last_reload_successful == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} refused its config file and runs the earlier one'
          runbook_url: docs/monitoring.md#vixyreloadfailed

      - alert: VixyRestartNeeded
        expr: vixy_config_keys_needing_restart > 0
        for: 1h
        labels:
          severity: info
        annotations:
          summary: 'A changed key waits for a restart of {{ $labels.instance }}'
          runbook_url: docs/monitoring.md#vixyrestartneeded
