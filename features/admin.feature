Feature: Admin routes
  Scripts steer the daemon with the admin token, and nobody steers it without.

  Background:
    Given the execution nodes "a" and "b"

  Scenario: An order is carried out before it is answered, and is recorded
    Given vixy is running
    When the operator drains "a"
    Then "b" is still active
    And the latest events are:
      | kind     | node | cause |
      | operator | a    | drain |
      | switch   | b    | drain |

  Scenario: An order without the token changes nothing
    Given vixy is running
    Then a POST to "/admin/el/a/drain" gets HTTP 401 with a message that says "token"
    And a POST to "/admin/el/a/drain" with the token "ADMIN-TOKEN-OF-THE-TESTS" gets HTTP 401 with a message that says "token"
    And "a" is still active

  Scenario: Without a configured token the routes are off
    Given the setting admin.token is left out
    And vixy is running
    Then a POST to "/admin/el/a/drain" with the admin token gets HTTP 404 with a message that says "off"
    And "a" is still active

  Scenario: A mistaken order is refused with its reason
    Given vixy is running
    And the operator drains "b"
    Then a POST to "/admin/el/nobody/drain" with the admin token gets HTTP 404 with a message that says "nobody"
    And a POST to "/admin/el/a/drain" with the admin token gets HTTP 409 with a message that says "force"
    And "a" is still active
    When a POST to "/admin/el/a/drain?force=true" with the admin token succeeds
    Then the daemon is not ready, because of "drained"
