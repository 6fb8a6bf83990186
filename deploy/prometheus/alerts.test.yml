rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one missed scrape is not an outage
    interval: 1m
    input_series:
      - series: 'up{instance="a",job="vixy"}'
        values: '1 0 1 0x5'
    alert_rule_test:
      - { alertname: VixyDown, eval_time: 1m, exp_alerts: [] }
      - { alertname: VixyDown, eval_time: 2m, exp_alerts: [] }
      - alertname: VixyDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, job: vixy }
            exp_annotations: { summary: 'Prometheus cannot reach vixy at a' }

  - name: the only healthy node is drained
    interval: 1m
    input_series:
      - series: 'vixy_node_healthy{instance="a",layer="el",node="x",tier="primary"}'
        values: '1 1 0x5'
      - series: 'vixy_node_drained{instance="a",layer="el",node="x",tier="primary"}'
        values: '0x7'
      - series: 'vixy_node_healthy{instance="a",layer="el",node="y",tier="primary"}'
        values: '1x7'
      - series: 'vixy_node_drained{instance="a",layer="el",node="y",tier="primary"}'
        values: '0x3 1x3'
    alert_rule_test:
      - { alertname: VixyNoHealthyNode, eval_time: 3m, exp_alerts: [] }
      - alertname: VixyNoHealthyNode
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, layer: el }
            exp_annotations: { summary: 'No healthy el node is left for a' }

  - name: the head grows old
    interval: 1m
    input_series:
      - series: 'vixy_head_age_seconds{instance="a",layer="el"}'
        values: '5 10+60x5'
    alert_rule_test:
      - { alertname: VixyChainStalled, eval_time: 2m, exp_alerts: [] }
      - alertname: VixyChainStalled
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, layer: el }
            exp_annotations: { summary: 'The el head that a serves is over two minutes old' }

  - name: traffic stays on backups, though it moves between them
    interval: 1m
    input_series:
      - series: 'vixy_node_active{instance="a",layer="el",node="x",tier="primary"}'
        values: '1x9 0x9'
      - series: 'vixy_node_active{instance="a",layer="el",node="y",tier="backup"}'
        values: '0x9 1x2 0x6'
      - series: 'vixy_node_active{instance="a",layer="el",node="z",tier="backup"}'
        values: '0x12 1x6'
    alert_rule_test:
      - { alertname: VixyRunningOnBackup, eval_time: 9m, exp_alerts: [] }
      - { alertname: VixyRunningOnBackup, eval_time: 14m, exp_alerts: [] }
      - alertname: VixyRunningOnBackup
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el }
            exp_annotations: { summary: 'A backup serves el on a' }

  - name: the standby is lost, and a layer of one node never had one
    interval: 1m
    input_series:
      - series: 'vixy_standby_nodes{instance="a",layer="el"}'
        values: '1 1 0x20'
      - series: 'vixy_node_healthy{instance="a",layer="el",node="x",tier="primary"}'
        values: '1x22'
      - series: 'vixy_node_healthy{instance="a",layer="el",node="y",tier="primary"}'
        values: '1 1 0x20'
      - series: 'vixy_node_drained{instance="a",layer="el",node="x",tier="primary"}'
        values: '0x22'
      - series: 'vixy_node_drained{instance="a",layer="el",node="y",tier="primary"}'
        values: '0x22'
      - series: 'vixy_standby_nodes{instance="a",layer="cl"}'
        values: '0x22'
      - series: 'vixy_node_healthy{instance="a",layer="cl",node="z",tier="primary"}'
        values: '1x22'
      - series: 'vixy_node_drained{instance="a",layer="cl",node="z",tier="primary"}'
        values: '0x22'
    alert_rule_test:
      - { alertname: VixyNoStandby, eval_time: 10m, exp_alerts: [] }
      - alertname: VixyNoStandby
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el }
            exp_annotations: { summary: 'No other el node could take over on a' }

  - name: drains are not flapping, failures are
    interval: 1m
    input_series:
      - series: 'vixy_switches_total{instance="a",layer="el",cause="drain"}'
        values: '0+1x30'
      - series: 'vixy_switches_total{instance="a",layer="el",cause="unhealthy"}'
        values: '0x15 1 1 1 2 3 3'
      - series: 'vixy_switches_total{instance="a",layer="el",cause="failback"}'
        values: '0x16 1 1 1 2 3'
    alert_rule_test:
      - { alertname: VixyFlapping, eval_time: 18m, exp_alerts: [] }
      - alertname: VixyFlapping
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el }
            exp_annotations: { summary: 'The active el node keeps changing on a' }

  - name: one restart of a node is not flapping
    interval: 1m
    input_series:
      - series: 'vixy_node_health_changes_total{instance="a",layer="el",node="x",tier="primary"}'
        values: '1x15 3 3 5 7 9'
    alert_rule_test:
      - { alertname: VixyNodeFlapping, eval_time: 17m, exp_alerts: [] }
      - alertname: VixyNodeFlapping
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, tier: primary }
            exp_annotations: { summary: 'x keeps turning unhealthy on a' }

  - name: a node was ejected in the last 5 min
    interval: 1m
    input_series:
      - series: 'vixy_node_problem{instance="a",layer="el",node="x",problem="ejected"}'
        values: '0x20 1 0x20'
    alert_rule_test:
      - { alertname: VixyNodeEjected, eval_time: 20m, exp_alerts: [] }
      - alertname: VixyNodeEjected
        eval_time: 24m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, problem: ejected }
            exp_annotations: { summary: 'x was ejected for failing requests on a' }

  - name: a node was late for a quarter of 10 min
    interval: 1m
    input_series:
      - series: 'vixy_node_problem{instance="a",layer="el",node="x",problem="late"}'
        values: '0x10 1 0x8 1x25'
    alert_rule_test:
      - { alertname: VixyNodeLate, eval_time: 12m, exp_alerts: [] }
      - alertname: VixyNodeLate
        eval_time: 42m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, problem: late }
            exp_annotations: { summary: 'x gets blocks late on a' }

  - name: a node has had no peers for 2 min
    interval: 1m
    input_series:
      - series: 'vixy_node_problem{instance="a",layer="el",node="x",problem="no_peers"}'
        values: '0x10 1 0x8 1x25'
    alert_rule_test:
      - { alertname: VixyNodeWithoutPeers, eval_time: 12m, exp_alerts: [] }
      - alertname: VixyNodeWithoutPeers
        eval_time: 42m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, problem: no_peers }
            exp_annotations: { summary: 'x has lost all its peers on a' }

  - name: a node is on a losing fork
    interval: 1m
    input_series:
      - series: 'vixy_node_problem{instance="a",layer="el",node="x",problem="forked"}'
        values: '0x10 1 0x8 1x25'
    alert_rule_test:
      - { alertname: VixyNodeForked, eval_time: 12m, exp_alerts: [] }
      - alertname: VixyNodeForked
        eval_time: 42m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, problem: forked }
            exp_annotations: { summary: 'x is on a losing fork on a' }

  - name: a node's height is not believed
    interval: 1m
    input_series:
      - series: 'vixy_node_problem{instance="a",layer="el",node="x",problem="false_height"}'
        values: '0x10 1 0x8 1x25'
    alert_rule_test:
      - { alertname: VixyNodeFalseHeight, eval_time: 12m, exp_alerts: [] }
      - alertname: VixyNodeFalseHeight
        eval_time: 42m
        exp_alerts:
          - exp_labels:
              { severity: warning, instance: a, layer: el, node: x, problem: false_height }
            exp_annotations: { summary: 'x reports a height that is not believed on a' }

  - name: a node has been syncing for 15 min
    interval: 1m
    input_series:
      - series: 'vixy_node_problem{instance="a",layer="el",node="x",problem="syncing"}'
        values: '0x10 1 0x8 1x25'
    alert_rule_test:
      - { alertname: VixyNodeSyncing, eval_time: 12m, exp_alerts: [] }
      - alertname: VixyNodeSyncing
        eval_time: 42m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, problem: syncing }
            exp_annotations: { summary: 'x is still syncing on a' }

  - name: a beacon node is optimistic for 5 min
    interval: 1m
    input_series:
      - series: 'vixy_node_problem{instance="a",layer="el",node="x",problem="optimistic"}'
        values: '0x10 1 0x8 1x25'
    alert_rule_test:
      - { alertname: VixyNodeOptimistic, eval_time: 12m, exp_alerts: [] }
      - alertname: VixyNodeOptimistic
        eval_time: 42m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, problem: optimistic }
            exp_annotations: { summary: 'x has an unverified head on a' }

  - name: the nodes are split evenly between chains
    interval: 1m
    input_series:
      - series: 'vixy_chain_split{instance="a",layer="el"}'
        values: '0x10 1 0x8 1x25'
    alert_rule_test:
      - { alertname: VixyChainSplit, eval_time: 12m, exp_alerts: [] }
      - alertname: VixyChainSplit
        eval_time: 42m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, layer: el }
            exp_annotations: { summary: 'The el nodes of a are split evenly between chains' }

  - name: the very first broken stream is seen
    interval: 1m
    input_series:
      - series: 'vixy_broken_streams_total{instance="a",layer="el",cause="gap_too_wide"}'
        values: '0x4 1x20'
    alert_rule_test:
      - { alertname: VixyBrokenStreams, eval_time: 4m, exp_alerts: [] }
      - { alertname: VixyBrokenStreams, eval_time: 20m, exp_alerts: [] }
      - alertname: VixyBrokenStreams
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, cause: gap_too_wide }
            exp_annotations: { summary: 'a ended el streams (gap_too_wide)' }

  - name: errors go on for longer than a burst
    interval: 1m
    input_series:
      - series: 'vixy_errors_total{instance="a",layer="el",kind="deadline"}'
        values: '0 0 500x8 500+60x10'
    alert_rule_test:
      - { alertname: VixyRequestsFailing, eval_time: 3m, exp_alerts: [] }
      - { alertname: VixyRequestsFailing, eval_time: 8m, exp_alerts: [] }
      - alertname: VixyRequestsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el }
            exp_annotations: { summary: 'a answers el requests with errors of its own' }

  - name: a quiet client's requests fail beside a busy one's few, and one failure is no alert
    interval: 1m
    input_series:
      - series: 'vixy_client_requests_total{instance="a",layer="el",client="indexer",result="ok"}'
        values: '0+60000x25'
      - series: 'vixy_client_requests_total{instance="a",layer="el",client="indexer",result="failed"}'
        values: '0+5x25'
      - series: 'vixy_client_requests_total{instance="a",layer="cl",client="validator",result="ok"}'
        values: '0+10x25'
      - series: 'vixy_client_requests_total{instance="a",layer="cl",client="validator",result="failed"}'
        values: '0 0 1x7 1+4x5 21x10'
      - series: 'vixy_client_requests_total{instance="a",layer="el",result="failed"}'
        values: '0x10 50x15'
      - series: 'vixy_client_requests_total{instance="a",layer="el",client="bot",result="refused"}'
        values: '0+100x25'
      - series: 'vixy_client_requests_total{instance="a",layer="el",client="bot",result="failed"}'
        values: '0x25'
    alert_rule_test:
      - { alertname: VixyClientsFailing, eval_time: 4m, exp_alerts: [] }
      - { alertname: VixyClientsFailing, eval_time: 24m, exp_alerts: [] }
      - alertname: VixyClientsFailing
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, layer: cl, client: validator }
            exp_annotations: { summary: 'cl requests of validator fail on a' }
          - exp_labels: { severity: critical, instance: a, layer: el }
            exp_annotations: { summary: 'el requests of unnamed clients fail on a' }

  - name: hedges win for longer than a burst
    interval: 1m
    input_series:
      - series: 'vixy_hedges_total{instance="a",layer="el",result="won"}'
        values: '0 0 500x12 500+10x20'
      - series: 'vixy_hedges_total{instance="a",layer="el",result="wasted"}'
        values: '0+60x35'
    alert_rule_test:
      - { alertname: VixyHedgesWinning, eval_time: 5m, exp_alerts: [] }
      - { alertname: VixyHedgesWinning, eval_time: 13m, exp_alerts: [] }
      - alertname: VixyHedgesWinning
        eval_time: 33m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, result: won }
            exp_annotations:
              { summary: 'A second el node keeps answering before the active one on a' }

  - name: a reserve is used
    interval: 1m
    input_series:
      - series: 'vixy_reserve_attempts_total{instance="a",layer="cl"}'
        values: '0x3 2x20'
    alert_rule_test:
      - { alertname: VixyReserveUsed, eval_time: 2m, exp_alerts: [] }
      - { alertname: VixyReserveUsed, eval_time: 20m, exp_alerts: [] }
      - alertname: VixyReserveUsed
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: cl }
            exp_annotations: { summary: 'a sent cl requests to a node that was not healthy yet' }

  - name: an address changes once, and then again and again
    interval: 1m
    input_series:
      - series: 'vixy_address_changes_total{instance="a",layer="el"}'
        values: '0 1x30 1+1x10'
    alert_rule_test:
      - { alertname: VixyAddressChanging, eval_time: 20m, exp_alerts: [] }
      - alertname: VixyAddressChanging
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: info, instance: a, layer: el }
            exp_annotations:
              { summary: 'The host name of one el node keeps leading to new addresses on a' }

  - name: a ws_url stays broken
    interval: 1m
    input_series:
      - series: 'vixy_ws_upstream_broken{instance="a",node="x"}'
        values: '0 1x20'
    alert_rule_test:
      - { alertname: VixyNodeSocketBroken, eval_time: 10m, exp_alerts: [] }
      - alertname: VixyNodeSocketBroken
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: info, instance: a, node: x }
            exp_annotations: { summary: 'The ws_url of x does not work for a' }

  - name: one node lacks a fork until it is upgraded, and another only during a rolling upgrade
    interval: 1m
    input_series:
      - series: 'vixy_cl_node_lacks_fork{instance="a", node="x"}'
        values: '0 1x40 0x10'
      - series: 'vixy_cl_node_lacks_fork{instance="a", node="y"}'
        values: '0 1x10 0x40'
    alert_rule_test:
      - { alertname: VixyNodeLacksFork, eval_time: 10m, exp_alerts: [] }
      - { alertname: VixyNodeLacksFork, eval_time: 45m, exp_alerts: [] }
      - alertname: VixyNodeLacksFork
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, node: x }
            exp_annotations: { summary: 'x behind a lacks an upcoming fork' }

  - name: a reload fails, and a later one works
    interval: 1m
    input_series:
      - series: 'vixy_config_last_reload_successful{instance="a"}'
        values: '1 1 0x3 1'
    alert_rule_test:
      - { alertname: VixyReloadFailed, eval_time: 1m, exp_alerts: [] }
      - { alertname: VixyReloadFailed, eval_time: 6m, exp_alerts: [] }
      - alertname: VixyReloadFailed
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: 'a refused its config file and runs the earlier one' }

  - name: a restart is forgotten
    interval: 1m
    input_series:
      - series: 'vixy_config_keys_needing_restart{instance="a"}'
        values: '0 1x70'
    alert_rule_test:
      - { alertname: VixyRestartNeeded, eval_time: 30m, exp_alerts: [] }
      - alertname: VixyRestartNeeded
        eval_time: 62m
        exp_alerts:
          - exp_labels: { severity: info, instance: a }
            exp_annotations: { summary: 'A changed key waits for a restart of a' }
