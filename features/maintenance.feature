Feature: Maintenance that a script can do
  An execution node and its beacon node are taken out, upgraded and brought back as a pair.

  Background:
    Given the execution nodes "geth" and "reth"
    And the beacon nodes "teku" and "prysm"
    And "teku" has the setting el = "geth"
    And "prysm" has the setting el = "reth"

  Scenario: A pair is upgraded
    Given the setting validators.switch_at_slot_end is false
    And vixy is running
    And a validator announces its fee recipient
    And a listener to the chain
    And 4 clients are reading from both layers
    When the operator runs "vixy drain geth --wait" against the daemon
    Then the command succeeds and says "nothing runs on geth or teku any more"
    When "geth" and "teku" are killed
    And the operator runs "vixy wait geth --timeout 0.3" against the daemon
    Then the command times out and says "teku is not healthy"
    When "geth" and "teku" are restarted
    And the operator runs "vixy wait geth" against the daemon
    Then the command succeeds and says "teku is healthy and prepared for 1 validator"
    And "teku" knows the fee recipient
    When the operator runs "vixy undrain geth" against the daemon
    Then the status marks no node as drained
    And no read has failed, and none was left waiting

  Scenario: A drain waits for a request that is still running
    Given vixy is running
    And "geth" holds on to reads
    And the setting global.hedge is false
    And the operator reloads the config
    And a WebSocket call is waiting at "geth"
    When the operator runs "vixy drain geth --wait --timeout 0.5" against the daemon
    Then the command times out and says "geth still has 1 request or stream running; the drain holds"
    When the held reads are let go
    And the operator runs "vixy drain geth --wait" against the daemon
    Then the command succeeds

  Scenario: An execution node is not drained if its beacon node is the last one
    Given "prysm" is killed
    And vixy is running
    When the operator runs "vixy drain geth" against the daemon
    Then the command fails and says "draining geth with teku would leave no healthy CL node"
    And the status marks no node as drained

  Scenario: A beacon node is drained without its execution node
    Given vixy is running
    When the operator runs "vixy drain teku --wait" against the daemon
    Then "prysm" is still active
    And "geth" is still active

  Scenario: The config drains a pair until the key is gone
    Given "geth" has the setting drained = true
    And vixy is running
    Then "reth" is still active
    And "prysm" is still active
    When the operator runs "vixy undrain geth" against the daemon
    Then the command fails and says "remove drained = true"
    When "geth" has the setting drained = false
    And the operator reloads the config
    Then the status marks no node as drained
