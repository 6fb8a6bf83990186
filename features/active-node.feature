Feature: Choosing the active node
  Traffic moves only for a cause: a failure, a failback, or an operator's word.

  Scenario: A healthy node is never left for a quicker or higher one
    Given the execution nodes "a" and "b"
    And "a" is 150 ms late on everything
    And "a" is 3 blocks behind
    When vixy starts
    Then a read of the execution layer is answered by "a"
    When 2 blocks are produced
    And "a" is probed 3 more times
    Then the active nodes so far were "a"

  Scenario: A node that flaps does not make traffic flap
    Given the execution node "a"
    And the backup execution node "b"
    And the setting global.failback_delay_ms is 60000
    And vixy is running
    When "a" fails and recovers 3 times
    Then the active nodes so far were "a" and "b"

  Scenario: Traffic returns to a primary that has stayed healthy
    Given the beacon node "x"
    And the backup beacon node "y"
    And vixy is running
    When "x" is killed
    Then "y" is active
    When "x" is restarted
    Then "x" is active
    And the last switch had the cause "failback"

  Scenario: With manual failback, traffic returns only when the backup fails
    Given the execution node "a"
    And the backup execution node "b"
    And the setting global.failback is "manual"
    And vixy is running
    When "a" fails and recovers 1 time
    And "a" is probed 10 more times
    Then "b" is still active
    When "b" is killed
    Then "a" is active

  Scenario: A drained node gets no traffic, and is still probed
    Given the execution nodes "a" and "b"
    And vixy is running
    When the operator drains "a"
    Then a read of the execution layer is answered by "b"
    And "a" is probed 2 more times
    And "a" is healthy
    When "b" is killed
    Then "b" is unhealthy
    And a read of the execution layer gets vixy's own error 503 that says "no healthy"
    When the operator undrains "a"
    Then a read of the execution layer is answered by "a"

  Scenario: A pinned backup is active whenever it is healthy
    Given the execution node "a"
    And the backup execution node "b"
    And vixy is running
    When the operator pins "b"
    And "b" fails and recovers 1 time
    Then "b" is active
    When "a" is probed 10 more times
    Then the active nodes so far were "a", "b", "a" and "b"
    And the last switch had the cause "pin"
