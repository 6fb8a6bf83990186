Feature: Limits
  Input past a limit is refused at once, and a well-behaved client beside it sees no error.

  Background:
    Given the execution node "a"
    And the beacon node "x"
    And the daemon's heap is capped at 256 MB

  Scenario: Size, batch and depth, at their defaults
    Given vixy is running
    And clients are reading from both layers
    Then a call of 9 MB gets the result "1"
    And a call of 11 MB is refused as too large, whether announced, chunked or compressed
    And a WebSocket message of 11 MB closes its own socket as too large
    And a batch of 1000 calls gets the result "1"
    And a batch of 200000 calls on both transports gets an error that says "max_batch_calls"
    And a call nested 1000000 deep on both transports gets an error that says "max_json_depth"
    And no read has failed, and none was left waiting

  Scenario: Beacon bodies have a limit of their own
    Given vixy is running
    And clients are reading from both layers
    Then 100000 validator registrations reach "x" in one request
    When the setting limits.max_cl_body_size is 1000000
    And the operator reloads the config
    Then a beacon request of 2 MB is refused as too large, whether announced, chunked or compressed
    And no read has failed, and none was left waiting

  Scenario: Bodies within the size limits that would be huge once parsed
    Given "a" has no WebSocket URL
    And vixy is running
    And clients are reading from both layers
    When 9 MB of empty objects are the parameters of "eth_getLogs", "eth_newFilter" and "eth_subscribe"
    And 60 MB of empty objects are posted to "prepare_beacon_proposer" and "register_validator"
    Then no read has failed, and none was left waiting

  Scenario: Such a body is not parsed to judge a retry either
    Given the backup execution node "b"
    And "b" is 3 blocks behind
    And "b" answers large calls with the error -32000 "already known"
    And "a" hangs up on large calls
    And the setting global.catch_up_wait_ms is 100
    And vixy is running
    Then a raw transaction with 10 MB of empty objects beside it gets its hash
    And a query for the newest logs with 10 MB of empty objects in it is told that no node has them

  Scenario: Bodies that come a byte at a time
    Given vixy is running
    Then a call of 4 MB in chunks of one byte is served
    And a reply of 4 MB from "a" in chunks of one byte reaches a socket

  Scenario: Calls that are nearly all id or method name
    Given "a" answers probes but holds on to reads
    And vixy is running
    Then 32 reads whose ids are 9 MB long can wait at "a" together
    And a call whose method name is 9 MB long gets the error -32600

  Scenario: A node answers one call with two million replies
    Given vixy is running
    Then a socket gets one reply when "a" sends 2000000 for its call

  Scenario: The proxy's own slowness is not held against a node
    Given the setting global.health_check_max_failures is 1
    And vixy is running
    When the daemon stands still for longer than a probe may take, while "a" answers one
    Then "a" is probed 6 more times
    And no node has changed its health

  Scenario: Request bodies of all clients together
    Given the setting global.max_body_size is 4000000
    And the setting limits.max_cl_body_size is 4000000
    And the setting limits.max_total_body_size is 10000000
    And vixy is running
    And clients are reading from both layers
    When 6 clients each send most of a 3 MB body and stall
    Then at least 3 of the stalled clients are told to retry later
    When the stalled clients leave
    Then a call of 3 MB gets the result "1" in the end
    And no read has failed, and none was left waiting

  Scenario: Time to send headers and body
    Given the setting limits.header_timeout_ms is 1500
    And the setting limits.body_timeout_ms is 1500
    And vixy is running
    And clients are reading from both layers
    Then clients that send nothing, or drip their headers or their body, are cut off
    And no read has failed, and none was left waiting

  Scenario: Connections
    Given the setting limits.max_connections is 20
    And vixy is running
    And clients are reading from both layers
    Then fewer than 20 of 40 further sockets are let in, and the rest are told to retry later
    And the status and the metrics are served on a new connection
    When those sockets leave
    Then a new socket is let in
    And no read has failed, and none was left waiting

  Scenario: Calls in flight and subscriptions per socket, and filters
    Given the setting limits.max_calls_per_socket is 10
    And the setting limits.max_subscriptions_per_socket is 5
    And the setting limits.max_filters is 5
    And "a" answers probes but holds on to reads
    And vixy is running
    And clients are reading from both layers
    Then of 25 calls at once on one socket, 15 get an error that names "max_calls_per_socket"
    And a socket gets 5 subscriptions, then an error that names "max_subscriptions_per_socket"
    And clients get 5 filters, then an error that names "max_filters"
    And no read has failed, and none was left waiting

  Scenario Outline: Bytes queued for <whom>
    Given the setting limits.<key> is 4000000
    And vixy is running
    And clients are reading from both layers
    When one subscriber to logs stops reading while another keeps up with 24 MB of them
    Then the one that stopped is closed with a reason
    And no read has failed, and none was left waiting

    Examples:
      | whom                 | key                   |
      | a slow client        | max_client_queue_size |
      | all clients together | max_total_queue_size  |

  Scenario: A reply that has to be held whole
    Given the setting limits.max_reply_size is 3000000
    And the setting global.max_body_size is 100000
    And vixy is running
    And clients are reading from both layers
    Then a reply of 2 MB from "a" reaches a socket
    And "a" answers reads with an endless body
    And a read of the execution layer over WebSocket gets an error that says "max_reply_size"
    And no read has failed, and none was left waiting

  Scenario: The feed's window
    Given the setting limits.max_feed_size is 20000
    And vixy is running
    And clients follow heads, logs, a filter and beacon blocks
    When 60 blocks are produced
    Then the followers have every block and log, once and in order

  Scenario Outline: Overload of the <layer> layer
    Given the setting limits.max_waiting_requests is 20
    And "<node>" has the setting max_connections = 4
    And "<node>" answers probes but holds on to reads
    And vixy is running
    And a well-behaved client is reading from <other>
    When 100 reads of the <layer> layer arrive at once
    Then 80 of them are told to retry later
    And the status and the metrics are served on a new connection
    And "<node>" is probed 6 more times
    And no node has changed its health
    When the held reads are let go
    Then the other 20 are answered
    And no read has failed, and none was left waiting

    Examples:
      | layer     | node | other        |
      | execution | a    | CL           |
      | beacon    | x    | EL over HTTP |
