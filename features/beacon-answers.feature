Feature: Answers of a beacon node that look fine and are not

  Background:
    Given the beacon nodes "a" and "b"

  Scenario Outline: A beacon node passes its probes but is rate limited inside 200, <form>
    Given "a" answers requests for "/eth/v1/beacon/states/head/fork" with a <form> rate-limit error inside 200
    And "b" answers requests for "/eth/v1/beacon/states/head/fork" with its name
    And vixy is running
    Then 10 GETs of "/cl/eth/v1/beacon/states/head/fork" get HTTP 200 from "b" with the body '{"data":"b"}'
    And "b" is active
    And the reason for "a" mentions "rate limit"

    Examples:
      | form       |
      | plain      |
      | compressed |

  Scenario Outline: Only the standby has <data>
    Given "a" answers requests for "<path>" with the error <status> "<message>"
    And "b" answers requests for "<path>" with its name
    And vixy is running
    Then 12 GETs of "/cl<path>" get HTTP 200 from "b" with the body '{"data":"b"}'
    And "a" is still active

    Examples:
      | data           | path                               | status | message                       |
      | an old state   | /eth/v1/beacon/states/5/validators | 404    | No                            |
      | an old state   | /eth/v1/beacon/states/5/validators | 500    | cannot retrieve data for slot |
      | a slot's blobs | /eth/v1/beacon/blobs/5             | 404    | No                            |
      | a slot's blobs | /eth/v1/beacon/blobs/5             | 400    | No                            |

  Scenario: An empty slot is still not found
    Given 1 slot stays empty
    And 1 block is produced
    And vixy is running
    Then a GET of "/eth/v2/beacon/blocks/101" gets HTTP 404
    And a GET of "/eth/v1/beacon/blobs/101" gets HTTP 404
    And "b" has been sent 0 requests for "/eth/v2/beacon/blocks/101"

  Scenario: A node takes an attestation and dies, and the next calls the repeat a duplicate
    Given "a" dies on attestations
    And "b" finds the attestations "known", which it says with 400
    And vixy is running
    Then a validator that publishes its attestations is told of success

  Scenario: Beside our duplicate there is a real failure
    Given "a" dies on attestations
    And "b" finds the attestations "known" and "invalid", which it says with 400
    And vixy is running
    Then a validator that publishes its attestations is told of the failure "invalid"

  Scenario Outline: The validator itself sends a duplicate, which the node says with <status>
    Given "a" finds the attestations "known", which it says with <status>
    And the setting validators.broadcast is false
    And vixy is running
    Then a validator that publishes its attestations is told of the failure "known"
    And "b" has been sent 0 attestations

    Examples:
      | status |
      | 400    |
      | 500    |

  Scenario: A request outside the standard API is not sent twice
    Given "a" dies on requests for "/eth/v1/keystores"
    And vixy is running
    Then a POST to "/cl/eth/v1/keystores" with {} gets vixy's own error 502
    And "b" has been sent 0 requests for "/eth/v1/keystores"

  Scenario Outline: The producer of <block> is drained before the validator has signed
    Given the setting validators.broadcast is false
    And vixy is running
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
