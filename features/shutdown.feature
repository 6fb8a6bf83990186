Feature: Shutdown

  Scenario Outline: On <signal>, work in flight finishes and streams end in good order
    Given the execution node "a"
    And the beacon node "x"
    And the setting server.shutdown_timeout_ms is 60000
    And "a" answers probes but holds on to reads
    And vixy is running
    And clients follow heads, logs, a filter and beacon blocks
    And 3 blocks are produced
    And the followers have every block and log, once and in order
    And a read is waiting at "a"
    And a WebSocket call is waiting at "a"
    When vixy is told to stop with <signal>
    Then it reports that it is not ready
    When the held reads are let go
    Then that read is answered by "a"
    And the WebSocket call gets its answer before the socket closes with code 1001
    And the followers' socket closes with code 1001, and their event stream ends between events
    And vixy ends with exit code 0

    Examples:
      | signal  |
      | SIGTERM |
      | SIGINT  |

  Scenario: A second signal ends the wait
    Given the execution node "a"
    And the setting server.shutdown_timeout_ms is 600000
    And the setting global.proxy_timeout_ms is 600000
    And "a" answers probes but holds on to reads
    And vixy is running
    And a read is waiting at "a"
    When vixy is told to stop with SIGTERM
    Then it reports that it is not ready
    When vixy is told to stop with SIGTERM
    Then that read gets HTTP 503 that says "shutting down"
    And vixy ends with exit code 0
    And the log mentions "cut off by SIGTERM"

  Scenario: A request that never finishes does not hold the shutdown past its limit
    Given the execution node "a"
    And the setting server.shutdown_timeout_ms is 500
    And the setting global.proxy_timeout_ms is 600000
    And "a" answers probes but holds on to reads
    And vixy is running
    And a read is waiting at "a"
    When vixy is told to stop with SIGTERM
    Then that read gets HTTP 503 that says "shutting down"
    And vixy ends with exit code 0

  Scenario: A balancer has time to see that the proxy is leaving
    Given the execution node "a"
    And the setting server.shutdown_delay_ms is 600000
    And vixy is running
    When vixy is told to stop with SIGTERM
    Then it reports that it is not ready
    And a call on a new connection is answered, with the request to close it
    When vixy is told to stop with SIGTERM
    Then vixy ends with exit code 0
