Feature: Retry and rescue
  A request that is safe to repeat goes to the next node. One that is not is never sent twice.

  Scenario Outline: Some answers of the <kind> layer are retried, and the rest are final
    Given the <kind> nodes "a" and "b"
    And vixy is running
    Then a read goes from "a" on to "b" after HTTP <retried>
    And a read stays with "a" after HTTP <final>
    And "a" answers the next read with half a megabyte of a longer body
    And a read of the <kind> layer is answered by "b"
    And "a" is still active

    Examples:
      | kind      | retried                                                                 | final                 |
      | execution | 400, 401, 402, 403, 404, 405, 408, 429, 500, 501, 502, 503, 504 and 522 | 413                   |
      | beacon    | 401, 402, 403, 408, 429, 500, 501, 502, 503, 504 and 522                | 400, 404, 405 and 413 |

  Scenario: The only node has closed a kept-alive connection
    Given the execution node "a"
    And vixy is running
    And a read of the execution layer is answered by "a"
    When "a" closes each connection that has carried a read when the next one arrives
    Then a read of the execution layer is answered by "a"
    And a read of the execution layer is answered by "a"
    And a read of the execution layer is answered by "a"
    And "a" has closed such a connection

  Scenario: Every attempt fails, and the client gets the first real answer
    Given the execution nodes "a", "b", "c" and "d"
    And "a" answers probes but hangs up on reads
    And "b" answers reads with HTTP 429
    And "c" answers reads with HTTP 503
    And vixy is running
    Then a read of the execution layer gets HTTP 429 from "b" with the body 'b says no'
    And "b" and "c" have been sent 1 read
    And "d" has been sent 0 reads

  Scenario: No attempt gets any answer
    Given the execution nodes "a" and "b"
    And the beacon nodes "x" and "y"
    And "a", "b", "x" and "y" answer probes but hang up on reads
    And vixy is running
    Then a read of the execution layer gets vixy's own error 502
    And a read of the beacon layer gets vixy's own error 502

  Scenario: Without hedging, a slow call on a responsive node is never sent twice
    Given the execution nodes "a" and "b"
    And the setting global.hedge is false
    And the setting global.health_check_interval_ms is 60000
    And "a" answers probes but holds on to reads
    And vixy is running
    When a read is waiting at "a"
    And "a" is probed 4 more times
    And the held reads are let go
    Then that read is answered by "a"
    And "b" has been sent 0 reads

  Scenario: A frozen node gets no new requests until it answers again
    Given the execution nodes "a" and "b"
    And the setting global.hedge is false
    And the setting global.health_check_timeout_ms is 60000
    And vixy is running
    When "a" is frozen
    And a read is waiting at "a"
    Then that read is answered by "b"
    And a read of the execution layer is answered by "b"
    And "a" has been sent 1 read
    When "a" is thawed
    Then a read of the execution layer is answered by "a" in the end

  Scenario: The deadline passes
    Given the execution node "a"
    And the setting global.proxy_timeout_ms is 500
    And "a" answers probes but holds on to reads
    And vixy is running
    Then a read of the execution layer gets vixy's own error 504
    And a call gets an error under its own id, alone and in a batch, on both transports

  Scenario: A client that hangs up cancels its request
    Given the execution nodes "a" and "b"
    And "a" holds on to reads
    And the setting global.proxy_timeout_ms is 600000
    And vixy is running
    When a read is waiting at "a"
    And the client of that read hangs up
    Then "a" sees the held request cancelled
    And "b" has been sent 0 reads

  Scenario: A call that signs or changes something is not repeated
    Given the execution nodes "a" and "b"
    And the setting global.health_check_max_failures is 1000
    And vixy is running
    Then when "a" takes one of these and hangs up, the client gets an error and "b" gets nothing:
      | eth_sendTransaction      |
      | eth_sign                 |
      | eth_signTypedData_v4     |
      | eth_resend               |
      | debug_setHead            |
      | personal_sendTransaction |
      | admin_addPeer            |
      | miner_start              |
      | evm_mine                 |
      | anvil_setBalance         |
      | hardhat_mine             |

  Scenario: Such a call is not rescued from a frozen node either
    Given the execution nodes "a" and "b"
    And the setting global.proxy_timeout_ms is 3000
    And vixy is running
    When "a" is frozen
    Then a call of "eth_sendTransaction" with [{}] gets HTTP 504
    And "b" has been sent 0 calls of "eth_sendTransaction"

  Scenario: Such a call moves on if it was never sent
    Given the execution nodes "a" and "b"
    And the setting global.health_check_max_failures is 1000
    And vixy is running
    When "a" is killed
    And the status of "a" has check_ok = false
    Then a call of "eth_sendTransaction" with [{}] gets HTTP 200
    And "b" has been sent 1 call of "eth_sendTransaction"

  Scenario: A signed beacon message is repeated
    Given the beacon nodes "x" and "y"
    And vixy is running
    Then an exit that "x" takes before it dies is published by "y"
