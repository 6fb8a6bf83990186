Feature: Replicas act as one proxy

  Background:
    Given the execution nodes "a", "b" and "c"

  Scenario: Two replicas share nothing, and still agree
    Given the beacon nodes "x" and "y"
    And "a" is 20 blocks behind
    When two replicas start
    Then both replicas serve from "b" and "x"
    When "b" and "x" are killed
    Then both replicas serve from "c" and "y"

  Scenario: Without a store, ordered failback brings replicas together again
    Given the setting global.failback is "ordered"
    And the second replica reaches "a" over a link of its own
    When two replicas start
    And that link is cut
    Then the second replica serves from "b"
    When that link is mended
    Then both replicas serve from "a"
    And the last switch had the cause "failback"

  Scenario: A new replica joins the others on their node, though its file names another first
    Given the replicas share a store
    And "a" is killed
    When two replicas start
    And "a" is restarted
    And "a" is healthy
    And the first replica is replaced by a new one
    Then both replicas serve from "b"
    And the active nodes so far were "b"

  Scenario: One replica's bad link moves no other, and that replica says so
    Given the replicas share a store
    And the second replica reaches "a" over a link of its own
    When two replicas start
    And that link is cut
    Then the second replica serves from "b"
    And the log mentions "this replica serves from b: the replicas have agreed on a, which cannot be used here"
    And a GET of "/status" gets HTTP 200 that says "the replicas have agreed on a"
    And the overall status is "degraded"
    And the metric replica_diverged with layer=el is 1
    When that link is mended
    Then both replicas serve from "a"
    And the metric replica_diverged with layer=el is 0
    When the operator turns to the first replica
    Then the active nodes so far were "a"

  Scenario: A drain or pin at one replica holds for all, and outlives that replica
    Given the replicas share a store
    When two replicas start
    And the operator turns to the first replica
    And the operator drains "a"
    Then both replicas serve from "b"
    When the operator pins "c"
    And the first replica is replaced by a new one
    Then both replicas serve from "c"
    And the status marks "a" as drained
    And the status marks "c" as pinned
    When the operator undrains "a"
    And the operator turns to the second replica
    Then the status of "a" has is_drained = false

  Scenario: A filter, a fee recipient and a transaction outlive the replica that took them
    Given the beacon nodes "x" and "y"
    And "y" has the setting copy_validator_state = false
    And "a", "b" and "c" answer calls of "eth_getTransactionCount" with the result "0x1"
    And the replicas share a store
    When two replicas start
    And the operator turns to the first replica
    And an indexer polls filters over HTTP
    And a validator announces its fee recipient
    And a plain transaction over HTTP gets its hash
    And 3 blocks are produced
    And the operator turns to the second replica
    Then the indexer has the whole chain, with no reorg
    And the metric el_transactions_waiting is 1
    When the first replica is replaced by a new one
    And "c", "a" and "x" are killed
    And the last 2 blocks are replaced by 4 others
    Then the indexer has the whole chain, with 2 blocks taken back
    And "y" knows the fee recipient
    And "b" has been sent at least 1 call of "eth_sendRawTransaction"

  Scenario Outline: While the store is <fault> each replica fails over by itself, and afterwards they agree
    Given the replicas share a store
    And the second replica reaches "b" over a link of its own
    When two replicas start
    And clients are reading from the execution layer
    And the replicas' store is <fault>
    Then the metric state_store_up is 0
    When that link is cut
    And "b" is unhealthy
    And "a" is killed
    Then the first replica serves from "b"
    And the second replica serves from "c"
    When that link is mended
    And the replicas' store is <mended>
    Then both replicas come to agree on an execution node
    And no read has failed, and none was left waiting

    Examples:
      | fault  | mended        |
      | killed | started again |
      | frozen | thawed        |

  Scenario: A config change that has reached only one replica does the other no harm
    Given the replicas share a store
    When two replicas start
    And the operator drains "a"
    Then both replicas serve from "b"
    When "a" is taken out of the config
    And the execution node "d"
    And the operator reloads the config
    And the operator pins "d"
    Then the second replica serves from "d"
    When the operator turns to the first replica
    Then the status marks "a" as drained
    And the active nodes so far were "a" and "b"
    When the operator reloads the config
    Then both replicas serve from "d"
