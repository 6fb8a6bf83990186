rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one missed scrape is not an outage
    interval: 1m
    input_series:
      - series: 'up{instance="a",job="vixy"}'
        values: '1 0 1 0x5'
      - series: 'vixy_build_info{instance="a",job="vixy"}'
        values: '1 stale 1 stale'
    alert_rule_test:
      - { alertname: VixyDown, eval_time: 1m, exp_alerts: [] }
      - { alertname: VixyDown, eval_time: 2m, exp_alerts: [] }
      - alertname: VixyDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, job: vixy }
            exp_annotations:
              summary: 'Prometheus cannot reach vixy at a'
              runbook_url: docs/monitoring.md#vixydown

  - name: a target is down in a job that it shares with other programs
    interval: 1m
    input_series:
      - series: 'up{instance="a",job="pods"}'
        values: '1 1 0x5'
      - series: 'vixy_build_info{instance="a",job="pods"}'
        values: '1 1 stale'
      - series: 'up{instance="b",job="pods"}'
        values: '1x7'
      - series: 'vixy_build_info{instance="b",job="pods"}'
        values: '1x7'
      - series: 'up{instance="other",job="pods"}'
        values: '0x7'
    alert_rule_test:
      - { alertname: VixyDown, eval_time: 2m, exp_alerts: [] }
      - alertname: VixyDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, job: pods }
            exp_annotations:
              summary: 'Prometheus cannot reach vixy at a'
              runbook_url: docs/monitoring.md#vixydown

  - name: a job loses its only target while another job goes on
    interval: 1m
    input_series:
      - series: 'up{instance="a",job="staking"}'
        values: '1 1 stale'
      - series: 'vixy_build_info{instance="a",job="staking"}'
        values: '1 1 stale'
      - series: 'up{instance="b",job="apps"}'
        values: '1x200'
      - series: 'vixy_build_info{instance="b",job="apps"}'
        values: '1x200'
    alert_rule_test:
      - { alertname: VixyDown, eval_time: 2m, exp_alerts: [] }
      - alertname: VixyDown
        eval_time: 190m
        exp_alerts:
          - exp_labels: { severity: critical, job: staking }
            exp_annotations:
              summary: 'Prometheus cannot reach vixy at staking'
              runbook_url: docs/monitoring.md#vixydown

  - name: no vixy was ever scraped
    interval: 1m
    input_series:
      - series: 'up{instance="other",job="pods"}'
        values: '1x5'
    alert_rule_test:
      - alertname: VixyDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 'Prometheus cannot reach vixy'
              runbook_url: docs/monitoring.md#vixydown

  - name: a rolling update replaces a pod, and a job is renamed
    interval: 1m
    input_series:
      - series: 'up{instance="a",job="pods"}'
        values: '1x20 stale'
      - series: 'vixy_build_info{instance="a",job="pods"}'
        values: '1x20 stale'
      - series: 'up{instance="b",job="pods"}'
        values: '_x19 1x60'
      - series: 'vixy_build_info{instance="b",job="pods"}'
        values: '_x19 1x60'
      - series: 'up{instance="c",job="old"}'
        values: '1x9 stale'
      - series: 'vixy_build_info{instance="c",job="old"}'
        values: '1x9 stale'
      - series: 'up{instance="c",job="new"}'
        values: '_x10 1x70'
      - series: 'vixy_build_info{instance="c",job="new"}'
        values: '_x10 1x70'
    alert_rule_test:
      - { alertname: VixyDown, eval_time: 25m, exp_alerts: [] }
      - { alertname: VixyReplicaGone, eval_time: 30m, exp_alerts: [] }
      - { alertname: VixyReplicaGone, eval_time: 57m, exp_alerts: [] }

  - name: one of two replicas vanishes
    interval: 1m
    input_series:
      - series: 'up{instance="a",job="pods"}'
        values: '1x50 stale'
      - series: 'vixy_build_info{instance="a",job="pods"}'
        values: '1x50 stale'
      - series: 'up{instance="b",job="pods"}'
        values: '1x70'
      - series: 'vixy_build_info{instance="b",job="pods"}'
        values: '1x70'
    alert_rule_test:
      - { alertname: VixyDown, eval_time: 60m, exp_alerts: [] }
      - { alertname: VixyReplicaGone, eval_time: 53m, exp_alerts: [] }
      - alertname: VixyReplicaGone
        eval_time: 60m
        exp_alerts:
          - exp_labels: { severity: warning, job: pods }
            exp_annotations:
              summary: 'The job pods has fewer replicas of vixy than it had'
              runbook_url: docs/monitoring.md#vixyreplicagone

  - name: one upgrade is no crash loop, and other programs do not count
    interval: 1m
    input_series:
      - series: 'up{instance="a",job="j"}'
        values: '1x40'
      - series: 'vixy_build_info{instance="a",job="j"}'
        values: '1x40'
      - series: 'process_start_time_seconds{instance="a",job="j"}'
        values: '1x4 2x20 3+1x9'
      - series: 'process_start_time_seconds{instance="other",job="j"}'
        values: '1+1x40'
    alert_rule_test:
      - { alertname: VixyRestarting, eval_time: 10m, exp_alerts: [] }
      - alertname: VixyRestarting
        eval_time: 29m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, job: j }
            exp_annotations:
              summary: 'vixy keeps restarting at a'
              runbook_url: docs/monitoring.md#vixyrestarting

  - name: one failed block fires at once, also in a series that first appears at 1
    interval: 1m
    input_series:
      - series: 'vixy_duty_failures_total{instance="a",node="x",duty="block",step="published"}'
        values: '0x4 1x60'
      - series: 'vixy_duty_failures_total{instance="a",duty="block",step="served"}'
        values: '_x30 1x30'
    alert_rule_test:
      - { alertname: VixyBlockFailed, eval_time: 4m, exp_alerts: [] }
      - alertname: VixyBlockFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, node: x, duty: block, step: published }
            exp_annotations:
              summary: 'A block was not published on x, behind a'
              runbook_url: docs/monitoring.md#vixyblockfailed
      - { alertname: VixyBlockFailed, eval_time: 20m, exp_alerts: [] }
      - alertname: VixyBlockFailed
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, duty: block, step: served }
            exp_annotations:
              summary: 'A block was not served for lack of a node, behind a'
              runbook_url: docs/monitoring.md#vixyblockfailed
      - { alertname: VixyBlockFailed, eval_time: 45m, exp_alerts: [] }

  - name: a gap in the scrapes does not bring an old failure back
    interval: 1m
    input_series:
      - series: 'vixy_duty_failures_total{instance="a",node="x",duty="block",step="served"}'
        values: '1x30 stale _x8 1x30'
    alert_rule_test:
      - { alertname: VixyBlockFailed, eval_time: 43m, exp_alerts: [] }

  - name: every attestation of a single validator fails
    interval: 1m
    input_series:
      - series: 'vixy_duty_failures_total{instance="a",node="x",duty="attestation",step="served"}'
        values: '0x19 1x5 2x6 3x5'
      - series: 'vixy_duty_first_total{instance="a",node="x",duty="attestation",step="served"}'
        values: '9x40'
    alert_rule_test:
      - { alertname: VixyDutiesFailing, eval_time: 25m, exp_alerts: [] }
      - alertname: VixyDutiesFailing
        eval_time: 27m
        exp_alerts:
          - exp_labels:
              { severity: critical, instance: a, node: x, duty: attestation, step: served }
            exp_annotations:
              summary: 'attestation duties are not served on x, behind a'
              runbook_url: docs/monitoring.md#vixydutiesfailing

  - name: a few of many duties fail, and then half
    interval: 1m
    input_series:
      - series: 'vixy_duty_failures_total{instance="a",node="x",duty="attestation",step="served"}'
        values: '0+1x30 30+50x9'
      - series: 'vixy_duty_failures_total{instance="a",node="y",duty="attestation",step="served"}'
        values: '0x40'
      - series: 'vixy_duty_first_total{instance="a",node="x",duty="attestation",step="served"}'
        values: '0+100x30 3000+50x9'
    alert_rule_test:
      - { alertname: VixyDutiesFailing, eval_time: 30m, exp_alerts: [] }
      - alertname: VixyDutiesFailing
        eval_time: 36m
        exp_alerts:
          - exp_labels:
              { severity: critical, instance: a, node: x, duty: attestation, step: served }
            exp_annotations:
              summary: 'attestation duties are not served on x, behind a'
              runbook_url: docs/monitoring.md#vixydutiesfailing

  - name: nodes are on different networks
    interval: 1m
    input_series:
      - series: 'vixy_chain_disagreement{instance="a",layer="cl"}'
        values: '0 0 1'
    alert_rule_test:
      - { alertname: VixyNetworksDisagree, eval_time: 1m, exp_alerts: [] }
      - alertname: VixyNetworksDisagree
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, layer: cl }
            exp_annotations:
              summary: 'The cl nodes of a are on different networks'
              runbook_url: docs/monitoring.md#vixynetworksdisagree

  - name: one node of three is dead, and another is stopped while drained
    interval: 1m
    input_series:
      - series: 'vixy_node_healthy{instance="a",layer="el",node="x",tier="primary"}'
        values: '1 0x10'
      - series: 'vixy_node_drained{instance="a",layer="el",node="x",tier="primary"}'
        values: '0x11'
      - series: 'vixy_node_healthy{instance="a",layer="el",node="y",tier="primary"}'
        values: '1 0x10'
      - series: 'vixy_node_drained{instance="a",layer="el",node="y",tier="primary"}'
        values: '1x11'
      - series: 'vixy_node_healthy{instance="a",layer="el",node="z",tier="primary"}'
        values: '1x11'
      - series: 'vixy_node_drained{instance="a",layer="el",node="z",tier="primary"}'
        values: '0x11'
    alert_rule_test:
      - { alertname: VixyNodeDown, eval_time: 4m, exp_alerts: [] }
      - alertname: VixyNodeDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, tier: primary }
            exp_annotations:
              summary: 'x is unhealthy on a'
              runbook_url: docs/monitoring.md#vixynodedown

  - name: one node fails half of its few requests, and another a few of many
    interval: 1m
    input_series:
      - series: 'vixy_attempts_total{instance="a",layer="el",node="x",origin="client",outcome="ok"}'
        values: '0+2x20'
      - series: 'vixy_attempts_total{instance="a",layer="el",node="x",origin="client",outcome="timeout"}'
        values: '0x9 2+2x10'
      - series: 'vixy_attempts_total{instance="a",layer="el",node="y",origin="client",outcome="ok"}'
        values: '0+1000x20'
      - series: 'vixy_attempts_total{instance="a",layer="el",node="y",origin="client",outcome="node_error"}'
        values: '0+10x20'
    alert_rule_test:
      - { alertname: VixyNodeFailing, eval_time: 9m, exp_alerts: [] }
      - alertname: VixyNodeFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, origin: client }
            exp_annotations:
              summary: 'x fails over a tenth of its requests on a'
              runbook_url: docs/monitoring.md#vixynodefailing

  - name: a healthy node refuses the fee recipients, and a dead one cannot take them
    interval: 1m
    input_series:
      - series: 'vixy_cl_node_prepared{instance="a",node="x"}'
        values: '1 0x10'
      - series: 'vixy_node_healthy{instance="a",layer="cl",node="x",tier="primary"}'
        values: '1x11'
      - series: 'vixy_cl_node_prepared{instance="a",node="y"}'
        values: '0x11'
      - series: 'vixy_node_healthy{instance="a",layer="cl",node="y",tier="primary"}'
        values: '0x11'
    alert_rule_test:
      - { alertname: VixyNodeNotPrepared, eval_time: 4m, exp_alerts: [] }
      - alertname: VixyNodeNotPrepared
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, node: x }
            exp_annotations:
              summary: 'x lacks fee recipients of the validators behind a'
              runbook_url: docs/monitoring.md#vixynodenotprepared

  - name: a drain is forgotten
    interval: 1m
    input_series:
      - series: 'vixy_node_drained{instance="a",layer="el",node="x",tier="primary"}'
        values: '1x130'
    alert_rule_test:
      - { alertname: VixyDrainForgotten, eval_time: 90m, exp_alerts: [] }
      - alertname: VixyDrainForgotten
        eval_time: 125m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, tier: primary }
            exp_annotations:
              summary: 'x has been drained for two hours on a'
              runbook_url: docs/monitoring.md#vixydrainforgotten

  - name: a pin is forgotten
    interval: 1m
    input_series:
      - series: 'vixy_node_pinned{instance="a",layer="el",node="x",tier="primary"}'
        values: '1x130'
    alert_rule_test:
      - { alertname: VixyPinForgotten, eval_time: 90m, exp_alerts: [] }
      - alertname: VixyPinForgotten
        eval_time: 125m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el, node: x, tier: primary }
            exp_annotations:
              summary: 'x has been pinned for two hours on a'
              runbook_url: docs/monitoring.md#vixypinforgotten

  - name: one wrong token, and then a client that keeps sending one
    interval: 1m
    input_series:
      - series: 'vixy_refused_requests_total{instance="a",reason="unauthorized"}'
        values: '0 0 1x17 2+1x10'
    alert_rule_test:
      - { alertname: VixyTokensRefused, eval_time: 4m, exp_alerts: [] }
      - { alertname: VixyTokensRefused, eval_time: 6m, exp_alerts: [] }
      - alertname: VixyTokensRefused
        eval_time: 26m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, reason: unauthorized }
            exp_annotations:
              summary: 'a keeps refusing requests with a wrong or missing token'
              runbook_url: docs/monitoring.md#vixytokensrefused

  - name: the store restarts, and then stays away
    interval: 1m
    input_series:
      - series: 'vixy_state_store_up{instance="a"}'
        values: '1 0 1 0x5'
    alert_rule_test:
      - { alertname: VixyStoreUnreachable, eval_time: 1m, exp_alerts: [] }
      - alertname: VixyStoreUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'a cannot reach the shared store, and acts alone'
              runbook_url: docs/monitoring.md#vixystoreunreachable

  - name: the store is found empty
    interval: 1m
    input_series:
      - series: 'vixy_state_store_resets_total{instance="a"}'
        values: '0x4 1x20'
    alert_rule_test:
      - { alertname: VixyStateLost, eval_time: 20m, exp_alerts: [] }
      - alertname: VixyStateLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'The store of a was emptied, or its state file set aside'
              runbook_url: docs/monitoring.md#vixystatelost

  - name: a state file is set aside before the first scrape
    interval: 1m
    input_series:
      - series: 'vixy_state_file_set_aside_total{instance="a"}'
        values: '1x20'
    alert_rule_test:
      - { alertname: VixyStateLost, eval_time: 15m, exp_alerts: [] }
      - alertname: VixyStateLost
        eval_time: 0m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'The store of a was emptied, or its state file set aside'
              runbook_url: docs/monitoring.md#vixystatelost

  - name: the disk is full
    interval: 1m
    input_series:
      - series: 'vixy_state_file_ok{instance="a"}'
        values: '1 0 1 0x5'
    alert_rule_test:
      - { alertname: VixyStateFileFailing, eval_time: 1m, exp_alerts: [] }
      - alertname: VixyStateFileFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'a cannot write its state file'
              runbook_url: docs/monitoring.md#vixystatefilefailing

  - name: a replica differs during a switch, and then for good
    interval: 1m
    input_series:
      - series: 'vixy_replica_diverged{instance="a",layer="el"}'
        values: '0 1 0 1x5'
    alert_rule_test:
      - { alertname: VixyReplicaDiverged, eval_time: 1m, exp_alerts: [] }
      - alertname: VixyReplicaDiverged
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el }
            exp_annotations:
              summary: 'a does not use the el node that the replicas agreed on'
              runbook_url: docs/monitoring.md#vixyreplicadiverged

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
            exp_annotations:
              summary: 'No healthy el node is left for a'
              runbook_url: docs/monitoring.md#vixynohealthynode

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
            exp_annotations:
              summary: 'The el head that a serves is over two minutes old'
              runbook_url: docs/monitoring.md#vixychainstalled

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
            exp_annotations:
              summary: 'A backup serves el on a'
              runbook_url: docs/monitoring.md#vixyrunningonbackup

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
            exp_annotations:
              summary: 'No other el node could take over on a'
              runbook_url: docs/monitoring.md#vixynostandby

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
            exp_annotations:
              summary: 'The active el node keeps changing on a'
              runbook_url: docs/monitoring.md#vixyflapping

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
            exp_annotations:
              summary: 'x keeps turning unhealthy on a'
              runbook_url: docs/monitoring.md#vixynodeflapping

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
            exp_annotations:
              summary: 'x was ejected for failing requests on a'
              runbook_url: docs/monitoring.md#vixynodeejected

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
            exp_annotations:
              summary: 'x gets blocks late on a'
              runbook_url: docs/monitoring.md#vixynodelate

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
            exp_annotations:
              summary: 'x has lost all its peers on a'
              runbook_url: docs/monitoring.md#vixynodewithoutpeers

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
            exp_annotations:
              summary: 'x is on a losing fork on a'
              runbook_url: docs/monitoring.md#vixynodeforked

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
            exp_annotations:
              summary: 'x reports a height that is not believed on a'
              runbook_url: docs/monitoring.md#vixynodefalseheight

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
            exp_annotations:
              summary: 'x is still syncing on a'
              runbook_url: docs/monitoring.md#vixynodesyncing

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
            exp_annotations:
              summary: 'x has an unverified head on a'
              runbook_url: docs/monitoring.md#vixynodeoptimistic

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
            exp_annotations:
              summary: 'The el nodes of a are split evenly between chains'
              runbook_url: docs/monitoring.md#vixychainsplit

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
            exp_annotations:
              summary: 'a ended el streams (gap_too_wide)'
              runbook_url: docs/monitoring.md#vixybrokenstreams

  - name: errors go on for longer than a burst
    interval: 1m
    input_series:
      - series: 'vixy_errors_total{instance="a",layer="el",kind="deadline"}'
        values: '0 0 500x8 500+1x10'
      - series: 'vixy_client_requests_total{instance="a",layer="el",result="ok"}'
        values: '0+10x21'
      - series: 'vixy_errors_total{instance="a",layer="cl",kind="deadline"}'
        values: '0+60x21'
      - series: 'vixy_client_requests_total{instance="a",layer="cl",result="ok"}'
        values: '0+60000x21'
    alert_rule_test:
      - { alertname: VixyRequestsFailing, eval_time: 3m, exp_alerts: [] }
      - { alertname: VixyRequestsFailing, eval_time: 8m, exp_alerts: [] }
      - alertname: VixyRequestsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, layer: el }
            exp_annotations:
              summary: 'a answers el requests with errors of its own'
              runbook_url: docs/monitoring.md#vixyrequestsfailing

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
            exp_annotations:
              summary: 'cl requests of validator fail on a'
              runbook_url: docs/monitoring.md#vixyclientsfailing
          - exp_labels: { severity: critical, instance: a, layer: el }
            exp_annotations:
              summary: 'el requests of unnamed clients fail on a'
              runbook_url: docs/monitoring.md#vixyclientsfailing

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
              summary: 'A second el node keeps answering before the active one on a'
              runbook_url: docs/monitoring.md#vixyhedgeswinning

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
            exp_annotations:
              summary: 'a sent cl requests to a node that was not healthy yet'
              runbook_url: docs/monitoring.md#vixyreserveused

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
              summary: 'The host name of one el node keeps leading to new addresses on a'
              runbook_url: docs/monitoring.md#vixyaddresschanging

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
            exp_annotations:
              summary: 'The ws_url of x does not work for a'
              runbook_url: docs/monitoring.md#vixynodesocketbroken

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
            exp_annotations:
              summary: 'x behind a lacks an upcoming fork'
              runbook_url: docs/monitoring.md#vixynodelacksfork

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
            exp_annotations:
              summary: 'a refused its config file and runs the earlier one'
              runbook_url: docs/monitoring.md#vixyreloadfailed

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
            exp_annotations:
              summary: 'A changed key waits for a restart of a'
              runbook_url: docs/monitoring.md#vixyrestartneeded
