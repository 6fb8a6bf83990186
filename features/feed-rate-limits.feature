Feature: The proxy's own queries respect a rate limit
  A node that answers with HTTP 429 and Retry-After is not asked the same again until that time has
  passed, however often clients poll. Afterwards the streams and filters go on without a gap.

  Background:
    Given the execution nodes "a" and "b"

  Scenario: The logs of a new block
    Given vixy is running
    And an indexer follows the chain
    And every node answers requests with "eth_getLogs" with 429 and a Retry-After of 2 seconds
    When 1 block is produced
    Then the indexer has the whole chain, with no reorg
    And some node has refused one request, and none has refused more

  Scenario: The blocks of a reorg
    Given vixy is running
    And an indexer follows the chain
    And 4 blocks are produced
    And the indexer has the whole chain, with no reorg
    And every node answers requests with "eth_getBlockByHash" with 429 and a Retry-After of 2 seconds
    When the last 2 blocks are replaced by 2 others
    Then the indexer has the whole chain, with 2 blocks taken back
    And some node has refused one request, and none has refused more

  Scenario: The old logs of a filter that is seldom polled
    Given the setting limits.max_feed_size is 4096
    And vixy is running
    And an indexer follows the chain
    And every node answers requests with "fromBlock" with 429 and a Retry-After of 2 seconds
    When 60 blocks are produced
    Then the indexer has the whole chain, with no reorg
    And some node has refused one request, and none has refused more

  Scenario: A filter for pending transactions
    Given vixy is running
    And a client has a filter for pending transactions
    And every node answers requests with "eth_getFilterChanges" with 429 and a Retry-After of 2 seconds
    Then that filter finds a transaction that reaches "a"
    And some node has refused one request, and none has refused more
