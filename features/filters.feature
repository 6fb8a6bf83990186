Feature: Filters
  The proxy holds each filter itself, so its id outlives any node.

  Background:
    Given the execution nodes "a" and "b"

  Scenario Outline: A filter lives through a failover and a reorg <way>
    Given vixy is running
    And an indexer polls filters <way>
    And 3 blocks are produced
    And the indexer has the whole chain, with no reorg
    When "a" is killed
    And the last 2 blocks are replaced by 4 others
    Then the indexer has the whole chain, with 2 blocks taken back
    And the indexer's log filter can be run as a query
    When the indexer uninstalls its filters
    Then the indexer's filters are not found
    And the feed sleeps, and asks "b" for nothing while blocks pass

    Examples:
      | way                       |
      | over HTTP                 |
      | over WebSocket            |
      | in a batch over HTTP      |
      | in a batch over WebSocket |

  Scenario: One poll covers the height that the client has just read
    Given the setting global.health_check_interval_ms is 60000
    And "a" has no WebSocket URL
    And vixy is running
    And an indexer polls filters over HTTP
    When 3 blocks are produced
    Then one poll after reading the height gives the indexer the whole chain

  Scenario: While every node is down a poll is an error, and the filter loses nothing
    Given vixy is running
    And an indexer polls filters over HTTP
    When "a" and "b" are killed
    And the overall status is "down"
    And 3 blocks are produced
    Then the indexer is told that its filters are intact, and to poll again
    When "b" is restarted
    Then the indexer has the whole chain, with no reorg

  Scenario: A filter that is seldom polled is refilled from a node that limits ranges
    Given the setting limits.max_feed_size is 4096
    And every node refuses log queries without an address or over more than 10 blocks
    And vixy is running
    And an indexer follows the chain for one contract
    When 60 blocks are produced
    Then the indexer has the whole chain, with no reorg

  Scenario: A filter for pending transactions resumes on the new node
    Given vixy is running
    And a client has a filter for pending transactions
    And that filter finds a transaction that reaches "a"
    When "a" is killed
    Then "b" is active
    And that filter finds a transaction that reaches "b"

  Scenario: Criteria that no node would take are refused
    Given vixy is running
    Then a call of "eth_newFilter" with [{"address":"0x1234"}] gets the error -32602
    And a call of "eth_subscribe" with ["logs",{"address":"0x1234"}] over WebSocket gets the error -32602
