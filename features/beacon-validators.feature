Feature: Every beacon node is ready for the validators

  Background:
    Given the beacon nodes "a" and "b"

  Scenario: Standbys get copies, drained ones too, unless they are spared
    Given the beacon nodes "c" and "d"
    And "d" has the setting copy_validator_state = false
    And vixy is running
    And the operator drains "c"
    When a validator announces its fee recipient, preferences and subnets
    Then "a", "b" and "c" have each announcement once, as it was sent
    And "d" has been sent 0 announcements
    When the operator pins "d"
    Then "d" knows the fee recipient

  Scenario: A standby that hangs does not delay the validator
    Given "b" holds on to announcements
    # Far longer than a step may take, so that waiting for this node fails the scenario.
    And the setting global.proxy_timeout_ms is 600000
    And vixy is running
    When a validator announces its fee recipient, preferences and subnets
    Then "a" has each announcement once, as it was sent

  Scenario: A copy that failed is made again
    Given "b" answers the next announcement with HTTP 503
    And vixy is running
    When a validator announces its fee recipient
    Then "b" knows the fee recipient

  Scenario: What the active node rejects goes no further
    Given vixy is running
    When "a" rejects a validator's bad fee recipient
    And a validator announces its fee recipient
    Then "b" knows the fee recipient, and no other

  Scenario: What no node could judge is kept for the first that returns
    Given vixy is running
    When "a" and "b" are killed
    And a validator announces its fee recipient in vain
    And "b" is restarted
    Then "b" knows the fee recipient

  Scenario Outline: What every node turns away with <status> is kept as well
    Given vixy is running
    When "a" and "b" answer everything with HTTP <status>
    And a validator announces its fee recipient in vain
    And "b" answers properly again
    Then "b" knows the fee recipient

    Examples:
      | status |
      | 502    |
      | 503    |

  Scenario: An old fee recipient that fails late does not replace the new one
    Given vixy is running
    And an announcement of an old fee recipient hangs on "a"
    And a validator announces its fee recipient
    When the announcement that hangs is given up
    Then "a" and "b" are told of the second validator in it, and keep the new fee recipient

  Scenario: What a syncing node took does not expire as it catches up
    Given "b" is killed
    And "a" reports that it is syncing
    And "a" stops following the chain
    And 200 blocks are produced
    And vixy is running
    And a validator announces its fee recipient
    When "b" is restarted
    Then "b" knows the fee recipient

  Scenario: A standby restarts, and learns only what is still valid
    Given vixy is running
    And a validator announces its fee recipient, preferences and subnets
    And "b" has each announcement once, as it was sent
    When the slot of the attestation duty has passed
    And "b" is restarted
    Then "b" has every announcement but that of the attestation subnet

  Scenario: The active node restarts between two probes
    Given the setting global.health_check_interval_ms is 5000
    And vixy is running
    And a validator announces its fee recipient
    When "a" is restarted
    Then "a" has the fee recipient when the validator asks it for a block

  Scenario: A node that was down during the announcement takes over
    Given vixy is running
    And "b" is killed
    And "b" is unhealthy
    And a validator announces its fee recipient
    When "a" is killed
    And "b" is restarted
    And "b" is active
    Then "b" has the fee recipient when the validator asks it for a block

  Scenario: A node that never answers the replay takes over all the same
    Given "b" holds on to announcements
    # Far longer than a step may take, so that waiting for this node fails the scenario.
    And the setting global.proxy_timeout_ms is 600000
    And vixy is running
    And a validator announces its fee recipient
    When "a" is killed
    Then "b" is active

  Scenario: A node that a reload adds is brought up to date
    Given vixy is running
    And a validator announces its fee recipient
    And the beacon node "c"
    When the operator reloads the config
    Then "c" knows the fee recipient

  Scenario Outline: Registrations in <form> go only to a node that becomes active
    Given vixy is running
    When 3000 validators register in <form>
    And a validator announces its fee recipient
    And "b" knows the fee recipient
    Then "b" has 0 registrations
    When "a" is killed
    Then "b" has 3000 registrations

    Examples:
      | form |
      | JSON |
      | SSZ  |

  Scenario: One registration that timed out does not send the others to the relays again
    Given vixy is running
    And 3000 validators register in JSON
    When another validator registers, and gives up waiting for "a"
    Then "a" has 3001 registrations

  Scenario: A node that is no longer active gets no more registrations
    Given vixy is running
    And 20000 validators register in SSZ
    And "b" holds on to the next batch of registrations
    When the operator pins "b"
    And the operator pins "a"
    And "b" has been sent at least 1 batch of registrations
    And the held requests are let go
    And "b" is probed 5 more times
    Then "b" has been sent 1 batch of registrations
    When the operator pins "b"
    Then "b" has been given all 20000 validators

  Scenario: The status says which standby is prepared, and a drain will not rely on one that is not
    Given "b" answers announcements with HTTP 500
    And vixy is running
    And a validator announces its fee recipient
    When the operator runs "vixy drain a" against the daemon
    Then the command fails and says "no prepared CL node"
    When the operator runs "vixy wait b --timeout 0.3" against the daemon
    Then the command times out and says "b is prepared for no validator: HTTP 500"
    When the operator runs "vixy status" against the daemon
    Then the table shows
      | a | prepared for 1 validator |          |
      | b | not prepared             | HTTP 500 |
    When "b" answers properly again
    And the operator runs "vixy wait b" against the daemon
    Then the command succeeds and says "b is healthy and prepared for 1 validator"

  Scenario: What was acknowledged outlives a killed daemon that has a state file
    Given the setting state.file is "vixy.state"
    And vixy is running
    When 3 validators register in JSON
    And a validator announces its fee recipient
    And the daemon has gone
    And "a" and "b" are restarted
    And vixy is running
    Then "a" knows the fee recipient
    And "b" knows the fee recipient
    And "a" has 3 registrations
    And "b" has 0 registrations

  Scenario: What was announced outlives a restart in place
    Given vixy is running
    And 3 validators register in JSON
    And a validator announces its fee recipient
    When the operator runs "vixy restart" against the daemon
    And "b" is restarted
    And "a" is killed
    Then "b" knows the fee recipient
    And "b" has 3 registrations
