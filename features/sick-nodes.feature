Feature: A node that is sick is covered for, and then left
  It answers its probes all the while. Only the service that it gives shows what is wrong.

  Scenario Outline: The active <kind> node <is sick>
    Given the <kind> nodes "a" and "b"
    And vixy is running
    And 10 reads of the <kind> layer succeed
    When "a" <is sick>
    Then 8 reads of the <kind> layer are answered by "b"
    And "b" is active
    And the reason for "a" mentions "ejected"
    And the log mentions "a is unhealthy: ejected"

    Examples:
      | kind      | is sick                                                 |
      | execution | holds on to reads                                       |
      | execution | answers reads with the error -32002 "request timed out" |
      | execution | answers reads with HTTP 522                             |
      | execution | answers reads with a web page                           |
      | beacon    | holds on to reads                                       |
      | beacon    | answers reads with HTTP 522                             |
      | beacon    | answers reads with a web page                           |

  Scenario: An overdue read goes to a second node too, and the loser is cancelled
    Given the execution nodes "a" and "b"
    And "a" holds on to reads
    And vixy is running
    Then a read of the execution layer over WebSocket is answered by "b"
    And "a" sees the held request cancelled
    And the metric hedges_total with layer=el result=won is 1
    And "a" is still active

  Scenario: The feed's own queries are covered for as well
    Given the execution nodes "a" and "b"
    And the beacon node "x"
    And vixy is running
    And clients follow heads, logs, a filter and beacon blocks
    When "a" holds on to the feed
    And 3 blocks are produced
    Then the followers have every block and log, once and in order

  Scenario: An error that a second node repeats is the request's
    Given the execution nodes "a", "b" and "c"
    And "a", "b" and "c" answer calls of "eth_estimateGas" with the error -32000 "the moon is wrong"
    And the setting global.hedge is false
    And vixy is running
    Then 10 calls of "eth_estimateGas" get the error -32000 "the moon is wrong"
    And "b" has been sent 1 call of "eth_estimateGas"
    And "c" has been sent 0 calls of "eth_estimateGas"
    And no node has changed its health

  Scenario: A request that has run out of healthy nodes finds one that has just come back
    Given the execution nodes "a" and "b"
    And the setting global.health_check_interval_ms is 60000
    And the setting global.catch_up_wait_ms is 20000
    And "b" is killed
    And vixy is running
    When "b" is restarted
    And "a" is killed
    Then a read of the execution layer is answered by "b"
