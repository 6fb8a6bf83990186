Feature: No client starves the others

  Scenario: One client's calls hang on the node, and the others are served
    Given the execution node "a"
    And the beacon node "x"
    And "a" has the setting max_connections = 16
    And "a" holds on to reads
    And vixy is running
    And clients follow heads, logs, a filter and beacon blocks
    When one socket sends 200 reads at once
    And "a" has been sent at least 10 reads
    Then a call of "eth_gasPrice" in every way succeeds
    And 3 blocks are produced
    And the followers have every block and log, once and in order

  Scenario: A transaction is taken while other requests are shed
    Given the execution node "a"
    And the setting limits.max_waiting_requests is 20
    And "a" holds on to reads
    And vixy is running
    When one socket sends 200 reads at once
    And "a" has been sent at least 20 reads
    Then a call of "eth_gasPrice" gets vixy's own error 503
    But a plain transaction gets its hash
