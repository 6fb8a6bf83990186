Feature: Beacon event streams across nodes on other forks, or with other topics

  Background:
    Given the beacon nodes "a" and "b"

  Scenario Outline: A switch onto a fork of <height> height is announced as a reorg
    Given vixy is running
    And a listener to "<topics>"
    When "b" stops following the chain
    And 3 blocks are produced, one for each few probes of "a"
    And "a" is killed, and its last 3 blocks give way to <blocks> that "b" follows
    Then the listener has heard of one reorg, 3 slots deep, to the head

    Examples:
      | height  | blocks | topics                 |
      | equal   | 3      | chain_reorg            |
      | lower   | 2      | chain_reorg,head       |
      | greater | 5      | chain_reorg,head,block |

  Scenario: A switch onto a node that is only behind is no reorg
    Given vixy is running
    And a listener to "chain_reorg,head_v2"
    When "b" stops following the chain
    And 2 blocks are produced, one for each few probes of "a"
    And "a" is killed
    And "b" carries an event stream
    And "b" catches up
    And 2 blocks are produced, one for each few probes of "b"
    Then the listener has the head as head_v2, and none twice
    And the listener has heard of no reorg

  Scenario: A reorg that the node announces itself comes once
    Given vixy is running
    And a listener to "chain_reorg,head"
    When 2 blocks are produced, one for each few probes of "a"
    And the beacon chain's last 2 blocks give way to 2 others
    Then the listener has heard of one reorg, 2 slots deep, to the head
    When 2 blocks are produced, one for each few probes of "a"
    Then the listener has heard of 1 reorg in all

  Scenario Outline: head_v2 is rebuilt after a gap, <when>
    Given the beacon chain's fork is "<fork>"
    And vixy is running
    And a listener to "<topics>"
    When 1 block is produced
    And "a" is killed, and 40 blocks pass at once
    Then the listener has the head as head_v2, and none twice

    Examples:
      | when         | fork  | topics             |
      | before Gloas | fulu  | head_v2            |
      | from Gloas   | gloas | head_v2,head,block |

  Scenario: A payload that arrived during a switch is announced
    Given the beacon chain's fork is "gloas"
    And vixy is running
    And a listener to "head_v2"
    When a block is produced whose payload only "b" has
    Then the listener's payload statuses are "empty"
    When "a" is killed
    Then the listener's payload statuses are "empty,full"

  Scenario: A block that was announced just before its node died is served by the next
    Given the setting global.health_check_interval_ms is 1000
    And the setting global.catch_up_wait_ms is 30000
    And vixy is running
    And a listener to "head"
    When "b" stops following the chain
    And 1 block is produced
    Then the listener gets the announced block, though "a" dies and "b" has it only later

  Scenario: A topic that the next node rejects comes from a node that has it
    Given the beacon node "c"
    And "b" does not know the topic "attestation"
    And vixy is running
    And a listener to "block,head,attestation,voluntary_exit"
    When "a" is killed
    Then "c" carries the listener's attestations
    And "b" is active
    And "c" streams nothing but "attestation"
    When 2 blocks are produced
    Then the listener is level with the chain

  Scenario: head_v2 is rebuilt for a next node that does not know it
    Given "b" does not know the topic "head_v2"
    And vixy is running
    And a listener to "head_v2,attestation"
    When "a" is killed
    Then "b" carries the listener's attestations
    When 2 blocks are produced
    Then the listener has the head as head_v2, and none twice
