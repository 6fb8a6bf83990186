Feature: Watching and steering a running daemon from the command line

  Background:
    Given the execution nodes "geth" and "reth"

  Scenario: The status table shows who serves, and why another node does not
    Given the beacon node "teku"
    And "reth" is 12 blocks behind
    And vixy is running
    When the operator tells the daemon "vixy status"
    Then the command succeeds and says "Latest events"
    And the table shows
      | geth | active, healthy | 100 |                  |
      | reth | unhealthy       | 88  | 12 blocks behind |
      | teku | active, healthy | 100 |                  |

  Scenario: The status lists the problems of a refused file, one to a line
    Given vixy is running
    When the setting global.max_retrys is 1
    And the setting global.failbak is "auto"
    Then a reload is refused with a message that mentions "failbak"
    When the operator tells the daemon "vixy status"
    Then the command gives "max_retrys" and "failbak" a line each

  Scenario: A script reads the status
    Given vixy is running
    When the operator tells the daemon "vixy status --json"
    Then the command prints a status in which "geth" serves

  Scenario: Watching the status through a failover and the daemon's end
    Given vixy is running
    And the operator is watching the status
    When "geth" is killed
    Then the watch comes to show "reth" as active
    When the daemon has gone
    Then the watch comes to say "cannot reach the daemon"
    When the operator interrupts the watch
    Then the command succeeds

  Scenario: The daemon is not running
    Given vixy is running
    And the daemon has gone
    When the operator tells the daemon "vixy status"
    Then the command fails and says "connection refused"

  Scenario: The address is a node's, not the daemon's
    When the operator asks "geth" for the daemon's status
    Then the command fails and says "with no vixy-ts status"

  Scenario: Draining a node and letting it serve again
    Given vixy is running
    When the operator tells the daemon "vixy drain geth"
    Then the command succeeds
    And "reth" is active
    When the operator tells the daemon "vixy undrain geth"
    Then the command succeeds
    And the status marks no node as drained

  Scenario: Draining the last healthy node needs force
    Given "reth" is killed
    And vixy is running
    When the operator tells the daemon "vixy drain geth"
    Then the command fails and says "--force"
    And "geth" is still active
    When the operator tells the daemon "vixy drain geth --force"
    Then the command succeeds
    And the status marks "geth" as drained

  Scenario: Pinning a node with an awkward name, and ending the pin
    Given the backup execution node "<b>é/节点?</b>"
    And vixy is running
    When the operator tells the daemon "vixy pin <b>é/节点?</b>"
    Then the command succeeds
    And "<b>é/节点?</b>" is active
    And a call's reply names "<b>é/节点?</b>" in a form that a header can carry
    When the operator tells the daemon "vixy unpin el"
    Then the command succeeds
    And the status marks no node as pinned

  Scenario: A name that both layers use needs its layer
    Given the beacon nodes "teku" and "prysm"
    And "teku" has the setting name = "geth"
    And vixy is running
    When the operator tells the daemon "vixy drain geth"
    Then the command is refused and says "write el/geth or cl/geth"
    When the operator tells the daemon "vixy drain cl/geth"
    Then the command succeeds
    And "prysm" is active
    And "geth" is still active

  Scenario: A wrong or missing admin token changes nothing
    Given vixy is running
    And the operator's admin token is "not-the-token"
    When the operator tells the daemon "vixy drain geth"
    Then the command fails and says "refused the token"
    Given the operator's admin token is ""
    When the operator tells the daemon "vixy drain geth"
    Then the command is refused and says "VIXY_ADMIN_TOKEN is not set"
    And the status marks no node as drained
