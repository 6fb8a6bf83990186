Feature: A closed idle connection is no restart

  Scenario: A beacon node gets its registrations once
    Given the beacon node "a"
    And "a" closes connections that are idle for 3000 ms
    And vixy is running
    And 3 validators register in JSON
    When an idle connection has been closed
    And "a" is probed 10 more times
    Then "a" has been sent 1 batch of registrations

  Scenario: A filter for pending transactions stays on its node
    Given the execution node "a"
    And "a" closes connections that are idle for 3000 ms
    And vixy is running
    And a client has a filter for pending transactions
    When an idle connection has been closed
    And "a" is probed 10 more times
    Then that filter finds a transaction that reaches "a"
    And "a" has been sent 1 call of "eth_newPendingTransactionFilter"
