Feature: Metrics
  Dashboards and alerts see what the daemon does.

  Scenario: Requests are counted on the node that got them, and probes are not
    Given the execution nodes "a" and "b"
    And the beacon node "x"
    And vixy is running
    When a read of the execution layer is answered by "a"
    And a read of the execution layer is answered by "a"
    And a read of the beacon layer is answered by "x"
    Then the metrics show:
      | metric                            | labels              | value |
      | el_requests_total                 | node=a tier=primary | 2     |
      | el_request_duration_seconds_count | node=a              | 2     |
      | el_requests_total                 | node=b              | 0     |
      | cl_requests_total                 | node=x              | 1     |
      | el_chain_head                     |                     | 100   |
      | cl_node_slot                      | node=x              | 100   |

  Scenario: A failover to a backup and the failback show
    Given the execution node "a"
    And the backup execution node "b"
    And vixy is running
    Then the metrics show:
      | metric             | labels                   | value |
      | el_failovers_total |                          | 0     |
      | switches_total     | layer=el cause=unhealthy | 0     |
    When "a" is killed
    Then the metrics show:
      | metric             | labels                   | value |
      | el_failover_active |                          | 1     |
      | el_healthy_nodes   |                          | 1     |
      | node_active        | node=b                   | 1     |
      | switches_total     | layer=el cause=unhealthy | 1     |
    When "a" is restarted
    Then the metrics show:
      | metric             | labels                  | value |
      | el_failover_active |                         | 0     |
      | el_failovers_total |                         | 1     |
      | switches_total     | layer=el cause=failback | 1     |

  Scenario: Giving the only primary a new key is no failover
    Given the execution node "a"
    And the backup execution node "b"
    And vixy is running
    When "a" has the setting headers = { X-Api-Key = "the-new-key" }
    And the operator reloads the config
    Then the metrics show:
      | metric             | labels                | value |
      | switches_total     | layer=el cause=reload | 1     |
      | node_active        | node=a                | 1     |
      | el_failovers_total |                       | 0     |

  Scenario: Adding the execution layer is no failover
    Given the beacon node "x"
    And vixy is running
    When the execution node "a"
    And the operator reloads the config
    Then the metrics show:
      | metric             | labels | value |
      | node_active        | node=a | 1     |
      | el_failovers_total |        | 0     |

  Scenario: A subscriber is counted until it leaves, and its feed is seen to move
    Given the execution nodes "a" and "b"
    And vixy is running
    When a client subscribes to "newHeads"
    Then the metrics show:
      | metric                  | labels             | value |
      | ws_connections_active   |                    | 1     |
      | ws_subscriptions_active |                    | 1     |
      | ws_messages_total       | direction=upstream | 1     |
      | ws_upstream_node        | node=a             | 1     |
    When "a" is killed
    Then the metrics show:
      | metric                 | labels | value |
      | ws_upstream_node       | node=a | 0     |
      | ws_upstream_node       | node=b | 1     |
      | ws_reconnections_total |        | 1     |
    When the subscribers hang up
    Then the metrics show:
      | metric                  | labels | value |
      | ws_connections_active   |        | 0     |
      | ws_connections_total    |        | 1     |
      | ws_subscriptions_active |        | 0     |
      | ws_subscriptions_total  |        | 1     |

  Scenario: Clients cannot add a series
    Given the execution node "a"
    And the beacon node "x"
    And vixy is running
    Then made-up methods and paths leave the same series as before

  Scenario: The metrics have a port of their own
    Given the execution node "a"
    And the setting metrics.port is 0
    And vixy is running
    Then the metrics are served there, and not beside the clients' routes
