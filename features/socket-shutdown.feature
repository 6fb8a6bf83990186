Feature: WebSocket calls at the shutdown deadline

  Scenario: Each call that is cut off gets an error before the socket closes
    Given the execution node "a"
    And the setting server.shutdown_timeout_ms is 500
    And the setting global.proxy_timeout_ms is 600000
    And the setting global.health_check_interval_ms is 60000
    And vixy is running
    Then a call and a subscription that hang on "a" both get an error when vixy stops
    And vixy ends with exit code 0
