Feature: The proxy keeps to the right network

  Scenario Outline: A reload while the first <kind> node is down does not hand traffic to a testnet node
    Given the <kind> nodes "first", "testnet" and "good"
    And "testnet" is on another chain
    And vixy is running
    When "first" is killed
    And "good" is active
    And the operator saves the config and sends SIGHUP
    Then the log mentions "config reloaded"
    And "good" is still active
    And "testnet" has never been healthy
    And a read of the <kind> layer is answered by "good"
    And the overall status is "degraded"

    Examples:
      | kind      |
      | beacon    |
      | execution |

  Scenario: Nodes that disagree are named in the log, the status and a metric, until one is removed
    Given the beacon nodes "good" and "testnet"
    And "testnet" is on another chain
    When vixy is running
    Then the log mentions "the nodes disagree on the network: testnet is on"
    And a GET of "/status" gets HTTP 200 that says "set network in the config"
    And the metric chain_disagreement with layer=cl is 1
    When "testnet" is taken out of the config
    And the operator reloads the config
    Then the overall status is "ok"
    And the metric chain_disagreement with layer=cl is 0

  Scenario: A reload that replaces every node moves to their network
    Given the beacon node "old"
    And vixy is running
    When the beacon node "new"
    And "new" is on another chain
    And "old" is taken out of the config
    And the operator reloads the config
    Then a read of the beacon layer is answered by "new"

  Scenario: A network's name pins both layers, whichever node comes first
    Given the execution nodes "wrong-el" and "right-el"
    And the beacon nodes "wrong-cl" and "right-cl"
    And "right-el" and "right-cl" are on Hoodi
    And the setting network is "hoodi"
    When vixy is running
    Then a read of the execution layer is answered by "right-el"
    And a read of the beacon layer is answered by "right-cl"
    And "wrong-el" and "wrong-cl" have never been healthy
    And the reason for "wrong-cl" mentions "on another chain"
    And the overall status is "ok"

  Scenario: With the network set, no answer is better than one from the wrong chain
    Given the beacon node "testnet"
    And the setting network is "mainnet"
    When vixy starts
    Then the reason for "testnet" mentions "on another chain"
    And a read of the beacon layer gets HTTP 503

  Scenario: A restart with a state file does not learn the network anew
    Given the beacon nodes "good" and "testnet"
    And "testnet" is on another chain
    And what vixy learns is kept in a file
    And vixy is running
    When the operator drains "testnet"
    And the operator undrains "testnet"
    And the daemon has gone
    And "good" is killed
    And vixy starts
    Then the reason for "testnet" mentions "on another chain"
    And a read of the beacon layer gets HTTP 503
    When "good" is restarted
    Then "good" is active

  Scenario: The state file of another network is set aside, with its drains
    Given the execution nodes "a" and "b"
    And what vixy learns is kept in a file
    And vixy is running
    And the operator drains "a"
    When the daemon has gone
    And "a" is on another chain
    And "b" is on another chain
    And vixy is running
    Then the metric state_file_set_aside_total is 1
    And the log mentions "and the EL nodes are on 5"
    And the status of "a" has is_drained = false
