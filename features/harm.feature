Feature: The operator sees which clients were hurt

  Scenario: Requests fail on a node whose probes pass
    Given the execution node "a"
    And "a" answers calls of "eth_gasPrice" with the error -32005 "rate limit exceeded"
    And vixy is running
    Then a call of "eth_gasPrice" in every way gets an error that says "rate limit"
    And the log mentions "eth_gasPrice from 127.0.0.1 failed: a: rate limit exceeded (HTTP 200"
    And the log mentions "eth_gasPrice from 127.0.0.1 failed: a: rate limit exceeded (WebSocket"
    And the log mentions "a batch of eth_call, eth_gasPrice from 127.0.0.1 failed"
    And the metric method_requests_total with layer=el method=eth_gasPrice result=failed is 2
    And the metric client_requests_total with layer=el result=failed is 4
    And the metric requests_in_flight with layer=el is 0
    And the overall status is "degraded"
    And a GET of "/ready" gets HTTP 200

  Scenario: Time in the proxy's queue is measured
    Given the execution node "a"
    And "a" has the setting max_connections = 1
    And the setting log.requests is "all"
    And "a" answers probes but holds on to reads
    And vixy is running
    And a read is waiting at "a"
    When a client sends a call of "eth_gasPrice"
    Then the metric queued_requests with layer=el is 1
    And the metric requests_in_flight with layer=el is 2
    When the held reads are let go
    Then that request gets the result "0x7"
    And the metric queued_requests with layer=el is 0
    And the metric client_queue_seconds_total with layer=el is above 0
    And the log mentions "eth_gasPrice from 127.0.0.1 was"

  Scenario: Open streams are no requests in flight
    Given the execution node "a"
    And the beacon node "x"
    And vixy is running
    And clients follow heads, logs, a filter and beacon blocks
    And 3 blocks are produced
    And the followers have every block and log, once and in order
    Then the metric cl_event_streams_active is 1
    And the metric requests_in_flight with layer=cl is 0
    And the metric client_requests_total with result=failed is 0

  Scenario: A revert is an answer
    Given the execution node "a"
    And "a" answers calls of "eth_gasPrice" with the error 3 "execution reverted"
    And vixy is running
    Then a call of "eth_gasPrice" in every way gets an error that says "reverted"
    And the metric client_requests_total with layer=el result=ok is 4
    And the overall status is "ok"
