Feature: State that lasts
  With a state file, what vixy has confirmed outlives its process.

  Background:
    Given the execution nodes "a", "b" and "c"
    And what vixy learns is kept in a file

  Scenario: A drain, a pin and filters outlive a crash
    Given vixy is running
    And the operator drains "a"
    And the operator pins "c"
    And an indexer polls filters over HTTP
    When the daemon has gone
    And 3 blocks are produced
    And vixy is running
    Then a read of the execution layer is answered by "c"
    And the status marks "a" as drained
    And the indexer has the whole chain, with no reorg

  Scenario: After an orderly stop a filter repeats nothing, and the status still tells of the failover
    Given vixy is running
    And an indexer polls filters over HTTP
    And "a" is killed
    And "b" is active
    And 3 blocks are produced
    And the indexer has the whole chain, with no reorg
    When vixy is told to stop with SIGTERM
    And vixy ends with exit code 0
    And the last 2 blocks are replaced by 4 others
    And vixy is running
    Then the indexer has the whole chain, with 2 blocks taken back
    And a GET of "/status" gets HTTP 200 that says "from a to b"

  Scenario: A transaction outlives both the proxy and the node that took it
    Given "a", "b" and "c" answer calls of "eth_getTransactionCount" with the result "0x1"
    And vixy is running
    And a plain transaction over HTTP gets its hash
    And the state file has an entry of "transactions.waiting"
    When the daemon has gone
    And "a" is killed
    And vixy is running
    Then the log mentions "replayed 1 transaction to b"

  Scenario Outline: A state file that <flaw> is set aside, and vixy starts
    Given vixy is running
    And the operator drains "a"
    And the daemon has gone
    And in the state file "<text>" becomes "<other>"
    When vixy is running
    Then the log mentions "<reason>"
    And the metric state_file_set_aside_total is 1
    And a file that was set aside holds "<other>"
    And the status of "a" has is_drained = false

    Examples:
      | flaw                   | text      | other     | reason                          |
      | is damaged             | el.drains | el.drainz | because it is damaged in line   |
      | is of a newer version  | format 1  | format 2  | and this version reads format 1 |

  Scenario: With no room for the file, vixy warns and serves
    Given vixy is running, and may write files of only 8 KB
    When a client makes 50 filters
    Then the metric state_file_ok is 0
    And the log mentions "so a restart would lose changes"
    When the operator drains "a"
    Then a read of the execution layer is answered by "b"
    When the daemon has gone
    And vixy is running
    Then the metric state_file_set_aside_total is 0
    And the metric state_file_ok is 1

  Scenario: A second process is refused the same file
    Given vixy is running
    When the operator runs "vixy -l 127.0.0.1:0" on the config
    Then the command fails and says "another vixy is using the state file"

  Scenario: A restart in place hands the file on
    Given vixy is running
    And the operator drains "a"
    When the operator runs "vixy restart" against the daemon
    And the command succeeds and says "has taken over"
    And the operator pins "c"
    And the daemon has gone
    And vixy is running
    Then the status marks "a" as drained
    And the status marks "c" as pinned
    And the metric state_file_set_aside_total is 0
