Feature: Requests as people really write them

  Background:
    Given the execution node "a"
    And the beacon node "x"
    And vixy is running

  Scenario: An untidy call gets the same answer as a clean one
    Then a call gets the clean answer when it comes with:
      | no Content-Type             |
      | curl's default Content-Type |
      | a charset suffix            |
      | a byte-order mark           |
      | chunked encoding            |
      | gzip                        |
      | Expect: 100-continue        |
      | HTTP/1.0                    |
    And a WebSocket call gets the clean answer in a binary frame, in fragments and after a byte-order mark

  Scenario: An untidy beacon request reaches the node like a clean one
    Then a beacon POST reaches "x" as plain JSON when it comes with:
      | no Content-Type             |
      | curl's default Content-Type |
      | a charset suffix            |
      | a byte-order mark           |
      | chunked encoding            |
      | gzip                        |
      | Expect: 100-continue        |
      | HTTP/1.0                    |
