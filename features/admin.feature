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

  Scenario Outline: An order without the token changes nothing
    Given vixy is running
    Then a script with <token> is told "token" when it tries to drain "a"
    And "a" is still active

    Examples:
      | token         |
      | no token      |
      | a wrong token |

  Scenario: Without a configured token the routes are off
    Given no admin token is configured
    And vixy is running
    Then a script with the token is told "off" when it tries to drain "a"
    And "a" is still active

  Scenario: A mistaken order is refused with its reason
    Given vixy is running
    And the operator drains "b"
    Then a script with the token is told "nobody" when it tries to drain "nobody"
    And a script with the token is told "force" when it tries to drain "a"
    And "a" is still active
    When a script drains "a" by force
    Then the daemon is not ready, because of "drained"
