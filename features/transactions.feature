Feature: No accepted transaction is lost
  A node may die, or be left, before it has passed a transaction on.

  Background:
    Given the execution nodes "a", "b" and "c"
    And "a", "b" and "c" answer calls of "eth_getTransactionCount" with the result "0x1"

  Scenario Outline: A transaction sent <way> is replayed to the next active node alone
    Given vixy is running
    And a plain transaction <way> gets its hash
    And the metric el_transactions_waiting is 1
    And "b" and "c" have been sent 0 calls of "eth_sendRawTransaction"
    When <event>
    Then "b" is active
    And a call of "eth_getTransactionCount" with ["0x01", "pending"] succeeds
    And "b" has been sent 1 call of "eth_sendRawTransaction"
    And "c" has been sent 0 calls of "eth_sendRawTransaction"
    And the log mentions "replayed 1 transaction to b"
    And the metric el_transactions_replayed_total with result=accepted is 1

    Examples:
      | way                       | event                   |
      | over HTTP                 | "a" is killed           |
      | over WebSocket            | the operator drains "a" |
      | in a batch over HTTP      | the operator drains "a" |
      | in a batch over WebSocket | "a" is killed           |

  Scenario: A node that may have restarted gets it again
    Given vixy is running
    And a plain transaction gets its hash
    When "a" drops its connections
    Then "a" has been sent at least 2 calls of "eth_sendRawTransaction"
    And "b" and "c" have been sent 0 calls of "eth_sendRawTransaction"

  Scenario: With "broadcast" one node's acceptance is enough
    Given the setting el.transactions is "broadcast"
    And "a" answers calls of "eth_sendRawTransaction" with the error -32000 "txpool is full"
    And "b" answers calls of "eth_sendRawTransaction" with the error -32000 "fee too low"
    And "c" answers calls of "eth_sendRawTransaction" with the result "0x01"
    And vixy is running
    Then a plain transaction in every way gets the result "0x01"

  Scenario: With "broadcast" the active node's error stands if no node accepts
    Given the setting el.transactions is "broadcast"
    And "a" answers calls of "eth_sendRawTransaction" with the error -32000 "txpool is full"
    And "b" and "c" answer calls of "eth_sendRawTransaction" with the error -32000 "fee too low"
    And vixy is running
    Then a plain transaction in every way gets the error -32000 "txpool is full"

  Scenario: With "once" a transaction reaches no other node
    Given the setting el.transactions is "once"
    And vixy is running
    And a plain transaction gets its hash
    When "a" is killed
    Then "b" is active
    And a call of "eth_getTransactionCount" with ["0x01", "pending"] succeeds
    And "b" and "c" have been sent 0 calls of "eth_sendRawTransaction"

  Scenario: A reload to "once" also holds for what was kept before it
    Given vixy is running
    And a plain transaction gets its hash
    When the setting el.transactions is "once"
    And the operator reloads the config
    And the operator drains "a"
    Then "b" is active
    And the metric el_transactions_waiting is 0
    And "b" has been sent 0 calls of "eth_sendRawTransaction"
