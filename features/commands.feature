Feature: Watching and steering a running daemon from the command line

  Background:
    Given the execution nodes "geth" and "reth"

  Scenario: The status table shows who serves, and why another node does not
    Given the beacon node "teku"
    And "reth" is 12 blocks behind
    And vixy is running
    When the operator runs "vixy status" against the daemon
    Then the command succeeds and says "Latest events"
    And the table shows
      | geth | active, healthy | 100 |                  |
      | reth | unhealthy       | 88  | 12 blocks behind |
      | teku | active, healthy | 100 |                  |

  Scenario: The status lists the problems of a refused file, one to a line
    Given vixy is running
    When the setting global.max_retrys is 1
    And the setting global.failbak is "auto"
    Then a reload gets HTTP 400 that says "failbak"
    When the operator runs "vixy status" against the daemon
    Then the command gives "max_retrys" and "failbak" a line each

  Scenario: A script reads the status
    Given vixy is running
    When the operator runs "vixy status --json" against the daemon
    Then the command prints a status in which "geth" serves

  Scenario: Watching the status through a failover and the daemon's end
    Given vixy is running
    And the operator is watching the status
    When "geth" is killed
    Then the watch comes to say "*  reth "
    When the daemon has gone
    Then the watch comes to say "cannot reach the daemon"
    When the operator interrupts the watch
    Then the command succeeds

  Scenario: The daemon is not running
    Given vixy is running
    And the daemon has gone
    When the operator runs "vixy status" against the daemon
    Then the command fails and says "connection refused"

  Scenario: The address is a node's, not the daemon's
    When the operator runs "vixy status" against "geth"
    Then the command fails and says "with no vixy-ts status"

  Scenario: Draining a node and letting it serve again
    Given vixy is running
    When the operator runs "vixy drain geth" against the daemon
    Then the command succeeds
    And "reth" is active
    When the operator runs "vixy undrain geth" against the daemon
    Then the command succeeds
    And the status marks no node as drained

  Scenario: Draining the last healthy node needs force
    Given "reth" is killed
    And vixy is running
    When the operator runs "vixy drain geth" against the daemon
    Then the command fails and says "--force"
    And "geth" is still active
    When the operator runs "vixy drain geth --force" against the daemon
    Then the command succeeds
    And the status marks "geth" as drained

  Scenario: Pinning a node with an awkward name, and ending the pin
    Given the backup execution node "<b>é/节点?</b>"
    And vixy is running
    When the operator runs "vixy pin <b>é/节点?</b>" against the daemon
    Then the command succeeds
    And "<b>é/节点?</b>" is active
    And a read of the execution layer is answered by "<b>é/节点?</b>"
    When the operator runs "vixy unpin el" against the daemon
    Then the command succeeds
    And the status marks no node as pinned

  Scenario: A name that both layers use needs its layer
    Given the beacon nodes "teku" and "prysm"
    And "teku" has the setting name = "geth"
    And vixy is running
    When the operator runs "vixy drain geth" against the daemon
    Then the command is refused and says "write el/geth or cl/geth"
    When the operator runs "vixy drain cl/geth" against the daemon
    Then the command succeeds
    And "prysm" is active
    And "geth" is still active

  Scenario: A wrong or missing admin token changes nothing
    Given vixy is running
    And the operator's admin token is "not-the-token"
    When the operator runs "vixy drain geth" against the daemon
    Then the command fails and says "refused the token"
    Given the operator's admin token is ""
    When the operator runs "vixy drain geth" against the daemon
    Then the command is refused and says "VIXY_ADMIN_TOKEN is not set"
    And the status marks no node as drained
