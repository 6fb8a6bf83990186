Feature: Answers of a beacon node that look fine and are not

  Background:
    Given the beacon nodes "a" and "b"

  Scenario Outline: A beacon node passes its probes but is rate limited inside 200, <form>
    Given "a" answers queries with a rate-limit error inside 200, <form>
    And vixy is running
    Then 10 queries for the fork are answered by "b"
    And "b" is active
    And the reason for "a" mentions "rate limit"

    Examples:
      | form       |
      | plain      |
      | compressed |

  Scenario Outline: Only the standby has <data>
    Given only "b" has <data>, which "a" says with <status>
    And vixy is running
    Then 12 queries for <data> are answered by "b"
    And "a" is still active

    Examples:
      | data           | status |
      | an old state   | 404    |
      | an old state   | 500    |
      | a slot's blobs | 404    |
      | a slot's blobs | 400    |

  Scenario: An empty slot is still not found
    Given 1 slot stays empty
    And 1 block is produced
    And vixy is running
    Then the empty slot has neither block nor blobs
    And "b" was not asked for that block

  Scenario: A node takes an attestation and dies, and the next calls the repeat a duplicate
    Given "a" dies on taking attestations
    And "b" finds the attestations "known"
    And vixy is running
    When a validator publishes its attestations
    Then the validator is told of success

  Scenario: Beside our duplicate there is a real failure
    Given "a" dies on taking attestations
    And "b" finds the attestations "known" and "invalid"
    And vixy is running
    When a validator publishes its attestations
    Then the validator is told of the failures "invalid"

  Scenario Outline: The validator itself sends a duplicate, which the node says with <status>
    Given "a" finds the attestations "known", which it says with <status>
    And vixy is running
    When a validator publishes its attestations
    Then the validator is told of the failures "known"
    And "b" got no attestations

    Examples:
      | status |
      | 400    |
      | 500    |

  Scenario: A request outside the standard API is not sent twice
    Given "a" dies on taking a key import
    And vixy is running
    Then a key import fails, and does not reach "b"

  Scenario Outline: The producer of <block> is drained before the validator has signed
    Given vixy is running
    And a validator has had <block> produced by "a"
    When the operator drains "a"
    And "b" is active
    Then the signed block reaches "a"
    But a block for another slot reaches "b"

    Examples:
      | block                    |
      | a blinded block          |
      | a blinded block in SSZ   |
      | a block with blobs       |
      | a block with SSZ blobs   |

  Scenario: The payload envelope follows its block to the producer
    Given vixy is running
    And a validator has had a blinded block produced by "a"
    When the operator drains "a"
    And "b" is active
    Then the payload envelope comes from "a" and returns to it

  Scenario: The producer is dead
    Given vixy is running
    And a validator has had a block with blobs produced by "a"
    When "a" is killed
    Then the signed block reaches "b"
