Feature: Nodes have limits of their own

  Background:
    Given the execution node "a"

  Scenario: A node that closes its 81st connection still serves 500 calls from one socket
    Given "a" closes each connection beyond its 80th
    And vixy is running
    Then 500 calls at once from one socket all get their own answers
    And 500 more calls at once get theirs, and "a" closes no further connection
    And "a" is still active
