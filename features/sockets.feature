Feature: WebSockets
  The proxy ends each client's socket itself. Subscriptions that only a node can serve, such as
  pending transactions, share one socket to the active node and follow it.

  Background:
    Given the execution nodes "a" and "b"

  Scenario Outline: Pending transactions resume under the same id when <the node goes away>
    Given the setting global.health_check_timeout_ms is 1000
    And vixy is running
    And 2 clients subscribe to "newPendingTransactions"
    And the subscribers hear of a transaction that reaches "a"
    When <the node goes away>
    Then "b" is active
    And the subscribers hear of a transaction that reaches "b"

    Examples:
      | the node goes away      |
      | "a" is killed           |
      | "a" is frozen           |
      | the operator drains "a" |

  Scenario: Pending transactions resume after every node was down
    Given vixy is running
    And a client subscribes to "newPendingTransactions"
    When "a" and "b" are killed
    And the overall status is "down"
    And "a" is restarted
    Then the subscribers hear of a transaction that reaches "a"

  Scenario: A client can start watching in the middle of a switch
    Given vixy is running
    When "a" is killed
    And a client subscribes to "newPendingTransactions"
    Then the subscribers hear of a transaction that reaches "b"

  Scenario: Many watchers cost the node one subscription, and none once they have left
    Given vixy is running
    When 50 clients subscribe to "newPendingTransactions"
    Then the subscribers hear of a transaction that reaches "a"
    And "a" has been sent 1 call of "eth_subscribe"
    When the subscribers hang up
    Then "a" has no WebSocket open
    And the metric ws_connections_active is 0
    And the metric ws_subscriptions_active is 0
    And the metric ws_subscriptions_total is 50 at once

  Scenario: A kind of subscription that the node lacks gets the node's refusal, and harms nobody
    Given vixy is running
    And a client subscribes to "newPendingTransactions"
    Then a call of "eth_subscribe" with ["weather"] over WebSocket gets an error that says "subscription in eth namespace"
    And the subscribers hear of a transaction that reaches "a"
    And the status of "a" has ws_problem = null at once

  Scenario: Without a WebSocket URL, a client is told what is missing
    Given "a" has no WebSocket URL
    And vixy is running
    Then a call of "eth_subscribe" with ["syncing"] over WebSocket gets an error that says "needs a working ws_url on a"

  Scenario: A broken WebSocket URL is named, until it is mended
    Given the WebSocket URL of "a" is broken
    And vixy is running
    Then a call of "eth_subscribe" with ["syncing"] over WebSocket gets an error that says "needs a working ws_url on a"
    And the status of "a" has ws_problem that mentions "404"
    When the WebSocket URL of "a" is mended
    And a client subscribes to "newPendingTransactions"
    Then the status of "a" has ws_problem = null at once

  Scenario: A subscription that the next node cannot resume ends visibly
    Given "b" has no WebSocket URL
    And vixy is running
    And a client subscribes to "newPendingTransactions"
    When "a" is killed
    Then the first subscriber is told to try again later, because of "cannot resume"

  Scenario: A client that reads too slowly is closed, and the others miss nothing
    Given the setting limits.max_client_queue_size is 1048576
    And vixy is running
    And 2 clients subscribe to "newPendingTransactions"
    When the first subscriber stops reading while "a" floods them
    Then the first subscriber is told to try again later, because of "reads too slowly"
    And the log mentions "reads too slowly"

  Scenario: A reply far larger than any request or queue reaches a client that reads
    Given the setting limits.max_client_queue_size is 1048576
    And the setting global.max_body_size is 1048576
    And vixy is running
    Then a trace of 20 MB from "a" arrives whole over a WebSocket
