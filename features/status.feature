Feature: Status and readiness
  An operator, a script or a load balancer can tell who serves, why the others do not, and what happened.

  Scenario: The status tells the story of a failover
    Given the execution nodes "a" and "b"
    And the backup execution node "c"
    And "b" is 12 blocks behind
    And vixy is running
    When "a" is killed
    Then "c" is active
    And the status describes these nodes:
      | name | primary | head | lag | answers | healthy | active |
      | a    | yes     | 100  | 0   | no      | no      | no     |
      | b    | yes     | 88   | 12  | yes     | no      | no     |
      | c    | no      | 100  | 0   | yes     | yes     | yes    |
    And the reason for "b" mentions "12 blocks behind"
    And the latest events are:
      | kind   | node | cause        |
      | health | a    | probe_failed |
      | switch | c    | unhealthy    |

  Scenario: Readiness follows each layer, and liveness follows neither
    Given the execution node "a"
    And the beacon node "x"
    And vixy is running
    When "x" is killed
    Then the beacon layer is not ready, because of "no healthy CL node"
    And the daemon is not ready, because of "no healthy CL node"
    And the execution layer is ready
    And the overall status is "down"
    And a GET of "/health" gets HTTP 200 with the body 'OK'
    When "x" is restarted
    Then the daemon is ready
    And the overall status is "ok"

  Scenario: A layer that is left out does not count against the daemon
    Given the execution node "a"
    When vixy starts
    Then the daemon is ready
    And the overall status is "ok"
    But the beacon layer is not ready, because of "no node is configured"

  Scenario: A load balancer keeps the daemon while it waits for the next node to catch up
    Given the execution nodes "a" and "b"
    And "b" is 2 blocks behind
    And the setting global.catch_up_wait_ms is 500
    And vixy is running
    When "a" is killed
    Then the daemon is ready at every moment until "b" is active
