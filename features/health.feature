Feature: Health
  Probes, and the service that a node gives, decide which nodes may serve, by the same rules on both layers.

  Scenario: An unreachable node is never healthy, even when the chain is at block 0
    Given the execution nodes "a" and "b"
    And "b" is back at block 0
    And "a" is killed
    When vixy starts
    Then "b" is active
    And "a" has never been healthy
    And the reason for "a" mentions "connection refused"

  Scenario: With every node unreachable, clients are told that none is healthy
    Given the execution node "a"
    And the beacon node "x"
    And "a" and "x" are killed
    When vixy starts
    Then a read of the execution layer gets vixy's own error 503 that says "no healthy"
    And a read of the beacon layer gets vixy's own error 503 that says "no healthy"
    And "a" and "x" have never been healthy
    And the overall status is "down"

  Scenario: A hung node delays no other node's probes
    Given the execution nodes "a" and "b"
    And the setting global.health_check_timeout_ms is 60000
    And vixy is running
    When "b" is frozen
    Then "a" is probed 10 more times while one probe of "b" hangs

  Scenario Outline: A primary that is far behind at start-up never serves
    Given the <layer> node "a"
    And the backup <layer> node "b"
    And "a" is 50 blocks behind
    And "b" is 150 ms late on everything
    When vixy starts
    Then a read of the <layer> layer is answered by "b"
    And "a" has never been healthy
    And the reason for "a" mentions "50 <unit> behind b"

    Examples:
      | layer     | unit   |
      | execution | blocks |
      | beacon    | slots  |

  Scenario: After all nodes restart at block 0, vixy serves again by itself
    Given the execution nodes "a" and "b"
    And vixy is running
    When "a" and "b" are killed
    Then the overall status is "down"
    When "a" and "b" are back at block 0
    And "a" and "b" are restarted
    Then "a" is healthy
    And "b" is healthy
    And a call of "eth_blockNumber" gets the result "0x0"

  Scenario: A backup that is stuck far behind does not become healthy by being alone
    Given the execution node "a"
    And the backup execution node "b"
    And "b" is 50 blocks behind
    And vixy is running
    When "a" is killed
    Then "a" is unhealthy
    When "b" is probed 5 more times
    Then a read of the execution layer gets vixy's own error 503 that says "no healthy"
    When "b" catches up
    Then "b" is active

  Scenario: With serve_stale, the node that is left serves as a last resort
    Given the execution nodes "a" and "b"
    And the setting global.serve_stale is true
    And "b" is 50 blocks behind
    And vixy is running
    When "a" is killed
    Then "b" is active
    And a read of the execution layer is answered by "b"
    And the overall status is "degraded"

  Scenario Outline: A beacon node with doubts is left, but serves when no other does
    Given the beacon nodes "x" and "y"
    And vixy is running
    When "x" reports that it is <state>
    Then "y" is active
    And the reason for "x" mentions "<reason>"
    When "y" is killed
    Then "x" is active
    And a read of the beacon layer is answered by "x"
    And the overall status is "degraded"

    Examples:
      | state                      | reason     |
      | syncing                    | 206        |
      | optimistic                 | optimistic |
      | without its execution node | el_offline |

  Scenario Outline: A node that comes back on another chain is kept out
    Given the <layer> nodes "a" and "b"
    And vixy is running
    When "a" is killed
    Then "b" is active
    When "a" is on another chain
    And "a" is restarted
    Then the reason for "a" mentions "on another chain"
    And "a" is unhealthy

    Examples:
      | layer     |
      | execution |
      | beacon    |

  Scenario: A node is not faulted for methods that it lacks
    Given the execution node "a"
    And "a" lacks the methods "eth_chainId", "eth_syncing" and "eth_getBlockByNumber"
    When vixy starts
    Then "a" is healthy

  Scenario Outline: A broken node is unhealthy, with a reason that an operator can read
    Given the execution nodes "a" and "b"
    And vixy is running
    When "a" answers probes with <nonsense>
    Then "b" is active
    And the reason for "a" mentions "<reason>"
    And a call of "eth_blockNumber" gets the result "0x64"

    Examples:
      | nonsense                                                                        | reason             |
      | a web page                                                                      | HTML               |
      | invalid JSON                                                                    | not valid JSON     |
      | the result null                                                                 | not a block number |
      | the result "-0x5"                                                               | not a block number |
      | the result "0xffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff" | not a block number |
      | the result "0x3b9aca00"                                                         | not believed       |
      | its height under an unknown id                                                  | unknown id         |
      | an endless body                                                                 | larger than        |
