Feature: Trying the nodes before the daemon runs
  "vixy check --probe" asks every URL once, and names the usual mistakes with their fixes.

  Scenario: Every node answers
    Given the execution node "geth"
    And the beacon node "teku"
    When the operator runs "vixy check --probe" on the config
    Then the command succeeds
    And the table shows
      | geth | http_url | 100 | ok |
      | geth | ws_url   |     | ok |
      | teku | url      | 100 | ok |

  Scenario: Each broken node gets its own explanation
    Given the execution nodes "good", "stopped", "frozen", "keyless", "geth", "besu" and "engine"
    And the execution node "plain"
    And the setting global.health_check_timeout_ms is 3000
    And "stopped" is killed
    And "frozen" is frozen
    And "keyless" answers everything with HTTP 401
    And "geth" answers everything with geth's refusal of the host name
    And "besu" answers everything with Besu's refusal of the host name
    And "engine" answers everything with an engine port's demand for a token
    And the WebSocket URL of "plain" is broken
    When the operator runs "vixy check --probe" on the config
    Then the command fails and says "URLs failed"
    And the table shows
      | good    | http_url | ok                               |
      | stopped | http_url | connection refused               |
      | stopped | ws_url   | connection refused               |
      | frozen  | http_url | no answer within 3000 ms         |
      | frozen  | ws_url   | no answer within 3000 ms         |
      | keyless | http_url | credentials are missing or wrong |
      | geth    | http_url | start geth with --http.vhosts=   |
      | besu    | http_url | start Besu with --host-allowlist |
      | engine  | http_url | engine port                      |
      | plain   | http_url | ok                               |
      | plain   | ws_url   | does not upgrade                 |

  Scenario: Nodes are listed under the wrong layer
    Given the execution node "one"
    And the beacon node "other"
    And the http_url of "one" points at "other"
    And the url of "other" points at "one"
    When the operator runs "vixy check --probe" on the config
    Then the command fails
    And the table shows
      | one   | this is a beacon node; move it to [[cl]] |
      | other | this is an execution node                |

  Scenario: A beacon node whose 404 looks like a JSON-RPC error is recognised
    Given the execution node "one"
    And the beacon node "other"
    And the http_url of "one" points at "other"
    And "other" answers requests for "/" with Lodestar's "Not Found"
    When the operator runs "vixy check --probe" on the config
    Then the command fails
    And the table shows
      | one | this is a beacon node; move it to [[cl]] |

  Scenario: Nodes are on different chains
    Given the execution nodes "geth" and "reth"
    And the beacon nodes "teku" and "prysm"
    And "reth" is on another chain
    And "prysm" is on another chain
    When the operator runs "vixy check --probe" on the config
    Then the command fails
    And the table shows
      | geth  | ok                                             |
      | reth  | on a different chain: its chain id is 5        |
      | teku  | ok                                             |
      | prysm | on a different chain: its genesis validators   |

  Scenario: The only node is not on the configured chain
    Given the execution node "geth"
    And the setting el.chain_id is 77
    When the operator runs "vixy check --probe" on the config
    Then the command fails and says "but chain_id is 77"

  Scenario: A beacon node is still syncing
    Given the beacon node "teku"
    And "teku" reports that it is syncing
    When the operator runs "vixy check --probe" on the config
    Then the command fails and says "the node is syncing"

  Scenario: A provider repeats the key in its error
    Given the execution node "provider"
    And "provider" has the key "very-secret-key" in its URL, and quotes it in an error
    When the operator runs "vixy check --probe" on the config
    Then the command fails and says "unknown key /[redacted]"
    And the command does not say "very-secret-key"
