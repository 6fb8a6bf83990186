Feature: Every attempt is counted
  An operator can tell from the metrics how each node's requests end, whoever wanted them.

  Scenario: A node that passes its probes but never answers a call shows timeouts
    Given the execution node "a"
    And the setting global.proxy_timeout_ms is 500
    And "a" answers probes but holds on to reads
    And vixy is running
    Then a read of the execution layer gets vixy's own error 504
    And the metrics show:
      | metric            | labels                               | value |
      | attempts_total    | node=a origin=client outcome=timeout | 1     |
      | attempts_total    | node=a origin=client outcome=ok      | 0     |
      | el_requests_total | node=a                               | 1     |

  Scenario: Probes and the feed's queries are counted, but not as clients' requests
    Given the execution node "a"
    And the beacon node "x"
    And vixy is running
    Then the metrics show:
      | metric         | labels                        | value |
      | attempts_total | node=a origin=feed outcome=ok | 0     |
    When a client subscribes to "newHeads"
    Then the metrics show:
      | metric            | labels                         | value   |
      | attempts_total    | node=a origin=probe outcome=ok | above 0 |
      | attempts_total    | node=x origin=probe outcome=ok | above 0 |
      | attempts_total    | node=a origin=feed outcome=ok  | above 0 |
      | el_requests_total | node=a                         | 0       |
      | cl_requests_total | node=x                         | 0       |
