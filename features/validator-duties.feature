Feature: A validator's duties do not depend on one beacon node

  Background:
    Given the beacon nodes "a", "b" and "c"

  Scenario: One node's rejection of an attestation does not stand
    Given "a" finds the attestations "invalid", which it says with 400
    And vixy is running
    And "b" is healthy
    And "c" is healthy
    Then a validator that publishes its attestations is told of success

  Scenario Outline: What every node says with <status> stands
    Given "a" finds the attestations "<kind>", which it says with <status>
    And "b" finds the attestations "<kind>", which it says with <status>
    And "c" finds the attestations "<kind>", which it says with <status>
    And vixy is running
    And "b" is healthy
    And "c" is healthy
    Then a validator that publishes its attestations is told of the failure "<kind>"

    Examples:
      | kind    | status |
      | invalid | 400    |
      | known   | 500    |

  Scenario Outline: Every node gets <block>, and so does its drained producer
    Given vixy is running
    And "b" is healthy
    And "c" is healthy
    And a validator has had <block> produced by "a"
    When the operator drains "a"
    And "b" is active
    Then "a", "b" and "c" get the signed block

    Examples:
      | block                  |
      | a blinded block        |
      | a block with SSZ blobs |

  Scenario: The active node has justified another chain than the quorum
    Given "a" has justified the block "wrong"
    And "b" and "c" have justified the block "right"
    And the setting validators.quorum is 2
    And vixy is running
    And "b" is healthy
    And "c" is healthy
    Then a validator is given attestation data that justifies "right"
    When "c" is killed
    Then a validator is refused attestation data

  Scenario: A node lacks an upcoming fork
    Given "a" schedules 1 upcoming fork
    And "b" schedules 0 upcoming forks
    And vixy is running
    And "b" is healthy
    And "c" is healthy
    Then the status warns only "b", that it "lacks the fork 0x01000000 at epoch 1000, which a has"
    And "b" is healthy
