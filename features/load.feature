Feature: A failover under load
  Thirty-two clients send reads without pause while the active node fails.

  Background:
    # Probes alone would free the clients of a frozen node only after a minute.
    Given the setting global.health_check_timeout_ms is 60000

  Scenario Outline: On <route>, the active node <fails>
    Given the <kind> nodes "a" and "b"
    And vixy is running
    And 32 clients are reading from <route>
    When "a" <fails>
    Then the readers carry on
    And "b" has served some of the readers
    And no read has failed, and none was left waiting

    Examples:
      | route             | kind      | fails                                  |
      | EL over HTTP      | execution | is killed                              |
      | EL over HTTP      | execution | resets its connections in mid-response |
      | EL over HTTP      | execution | is frozen                              |
      | EL over HTTP      | execution | answers everything with HTTP 503       |
      | EL over HTTP      | execution | answers everything with HTTP 429       |
      | EL over WebSocket | execution | is killed                              |
      | EL over WebSocket | execution | resets its connections in mid-response |
      | EL over WebSocket | execution | is frozen                              |
      | EL over WebSocket | execution | answers everything with HTTP 503       |
      | EL over WebSocket | execution | answers everything with HTTP 429       |
      | CL                | beacon    | is killed                              |
      | CL                | beacon    | resets its connections in mid-response |
      | CL                | beacon    | is frozen                              |
      | CL                | beacon    | answers everything with HTTP 503       |
      | CL                | beacon    | answers everything with HTTP 429       |
