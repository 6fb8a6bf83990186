Feature: Restart in place
  The installed version starts beside the running one, and takes its ports, state and clients.

  Background:
    Given the execution nodes "a" and "b"
    And the beacon node "x"

  Scenario: Requests, event streams and a drain outlive a restart
    Given vixy is running
    And the operator drains "a"
    And a listener to the chain
    And 4 clients are reading from both layers
    And blocks keep coming
    When the operator runs "vixy restart" against the daemon
    Then the command succeeds and says "has taken over"
    And the readers carry on
    And the listener has heard of 3 more blocks
    And blocks stop coming
    And no read has failed, and none was left waiting
    And the listener is level with the chain
    And the status marks "a" as drained
