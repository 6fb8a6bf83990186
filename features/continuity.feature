Feature: No block or log is missed or repeated
  An indexer behind the proxy ends up with what one perfect node would have given it. It follows
  the chain in every way at once: by subscriptions to heads and to logs, and by filters for both.
  What it has is compared with the chain itself.

  Background:
    Given the execution nodes "a" and "b"

  Scenario Outline: The chain stays whole when <the node fails>
    Given the setting global.health_check_timeout_ms is 1000
    And vixy is running
    And an indexer follows the chain
    And blocks keep coming
    And the indexer has 3 more blocks
    When <the node fails>
    Then "b" is active
    And the indexer has 3 more blocks
    When blocks stop coming
    Then the indexer has the whole chain, with no reorg

    Examples:
      | the node fails                |
      | "a" is killed                 |
      | "a" is frozen                 |
      | "a" stops following the chain |
      | the operator drains "a"       |

  Scenario: The node answers calls while its subscription is mute
    Given vixy is running
    And an indexer follows the chain
    When "a" goes mute
    And blocks keep coming
    Then the indexer has 5 more blocks
    And the status of "a" has ws_problem that mentions "silent"
    When blocks stop coming
    Then the indexer has the whole chain, with no reorg
    And "a" is still active

  Scenario Outline: Probes carry the streams when <there is no socket>
    Given <there is no socket>
    And vixy is running
    And an indexer follows the chain
    When 4 blocks are produced
    Then the indexer has the whole chain, with no reorg
    When the last 2 blocks are replaced by 2 others
    Then the indexer has the whole chain, with 2 blocks taken back

    Examples:
      | there is no socket                 |
      | "a" has no WebSocket URL           |
      | the WebSocket URL of "a" is broken |

  Scenario: The new node is ahead by 50 blocks
    Given vixy is running
    And an indexer follows the chain
    And 2 blocks are produced
    When "a" is killed
    And 50 blocks are produced
    Then the indexer has the whole chain, with no reorg
    And the metric backfilled_blocks_total with layer=el is above 0 at once

  Scenario: The new node is behind by 3 blocks
    Given the setting global.catch_up_wait_ms is 200
    And vixy is running
    And an indexer follows the chain
    And "b" stops following the chain
    And 3 blocks are produced
    And the indexer has the whole chain, with no reorg
    When "a" is killed
    Then "b" is active
    And the feed has looked at the head of "b"
    When "b" catches up
    And 2 blocks are produced
    Then the indexer has the whole chain, with no reorg

  Scenario Outline: The new node is on another fork of <kind> height, and never saw the orphans
    Given the setting global.catch_up_wait_ms is 200
    And vixy is running
    And an indexer follows the chain
    And "b" is on a fork of <blocks> blocks
    And 3 blocks are produced
    And the indexer has the whole chain, with no reorg
    When "a" is killed
    And the fork of "b" wins
    Then the indexer has the whole chain, with 3 blocks taken back
    When 2 blocks are produced
    Then the indexer has the whole chain, with 3 blocks taken back

    Examples:
      | kind  | blocks |
      | equal | 3      |
      | lower | 1      |

  Scenario: All nodes are down while 100 blocks pass
    Given vixy is running
    And an indexer follows the chain
    When "a" and "b" are killed
    And the overall status is "down"
    And 100 blocks are produced
    And "b" is restarted
    Then the indexer has the whole chain, with no reorg

  Scenario: All nodes are down while 300 blocks pass
    Given vixy is running
    And an indexer follows the chain
    When "a" and "b" are killed
    And the overall status is "down"
    And 300 blocks are produced
    And "b" is restarted
    Then the indexer's streams end visibly, because of "max_backfill_blocks"
    And the metric broken_streams_total with layer=el cause=gap_too_wide is 4

  Scenario: No node can fill a gap
    Given vixy is running
    And an indexer follows the chain
    When the chain jumps over a block that no node will give
    Then the indexer's streams end visibly, because of "no node gives the blocks"
    And the metric broken_streams_total with layer=el cause=gap_unfillable is 4

  Scenario: A devnet is reset
    Given vixy is running
    And an indexer follows the chain
    When every node starts over on a new chain
    Then the indexer's streams end visibly, because of "the chain was reset"
    And the metric broken_streams_total with layer=el cause=chain_reset is 4

  Scenario: A second switch happens in the middle of a backfill
    Given the execution node "c"
    And vixy is running
    And an indexer follows the chain
    And "b" dies after giving 20 earlier blocks
    And "c" stops following the chain
    When "a" is killed
    And 60 blocks are produced
    And "b" has died
    And "c" catches up
    Then "c" is active
    And the indexer has the whole chain, with no reorg

  Scenario: Clients subscribe, unsubscribe and hang up in the middle of a switch
    Given the setting global.health_check_timeout_ms is 1000
    And vixy is running
    And an indexer follows the chain
    And 2 passers-by subscribe to heads and logs
    When "a" is frozen
    And 2 blocks are produced
    And one passer-by unsubscribes, one hangs up, and a third hangs up while it subscribes
    And a second indexer follows the chain
    Then "b" is active
    When 3 blocks are produced
    Then the indexer has the whole chain, with no reorg
    And the second indexer has an unbroken chain with all later blocks
    And the passer-by that unsubscribed has heard nothing since

  Scenario Outline: A node announces blocks before it can serve their logs
    Given vixy is running
    And an indexer follows the chain
    And every node answers the first 3 queries for a block's logs with <what>
    When 5 blocks are produced
    Then the indexer has the whole chain, with no reorg

    Examples:
      | what          |
      | an empty list |
      | an error      |

  Scenario: 1,000 subscribers cost the node one subscription, and nothing once they have left
    Given vixy is running
    And 1000 passers-by subscribe to heads and logs
    When 5 blocks are produced
    Then every passer-by has those 5 blocks and their logs
    And "a" has been sent 1 call of "eth_subscribe"
    And "a" has been sent 5 calls of "eth_getLogs"
    When the passers-by hang up
    Then the feed sleeps, and asks "a" for nothing while blocks pass

  Scenario: A backup that is itself a balancer causes no reorg
    Given vixy is running
    And an indexer follows the chain
    When "a" is killed
    And "b" is active
    And "b" reports the heights 102, 101, 103, 102, 104 in turn
    Then "b" is healthy
    And the indexer has the whole chain, with no reorg

  Scenario: Nodes refuse log queries without an address, or over more than ten blocks
    Given every node refuses log queries without an address or over more than 10 blocks
    And vixy is running
    And an indexer follows the chain for one contract
    And a client subscribes to "logs" with {}
    When "a" is killed
    And 40 blocks are produced
    Then the indexer has the whole chain, with no reorg
    And the first subscriber is told to try again later, because of "without an address"
    And the metric broken_streams_total with layer=el cause=gap_unfillable is 1

  Scenario Outline: A node that answers the feed with <nonsense> is ignored
    Given vixy is running
    And an indexer follows the chain
    When "a" goes mute
    And "a" answers the feed with <nonsense>
    And 3 blocks are produced
    Then the indexer has the whole chain, with no reorg

    Examples:
      | nonsense                                 |
      | a web page                               |
      | JSON that is cut short                   |
      | the result null                          |
      | a block whose number is "-0x1"           |
      | a block whose number is "0xffffffffffff" |
      | its head under an unknown id             |
      | a parent chain that loops                |
