Feature: Forks, false heights and late nodes
  A higher number alone proves nothing. Nodes are compared by their chains, and in time.

  Background:
    Given the execution nodes "a" and "b"
    And the backup execution node "c"

  Scenario Outline: A backup that <misleads> throws nobody out
    Given vixy is running
    And blocks keep coming
    When "c" <misleads>
    Then the reason for "c" mentions "<reason>"
    And the metric node_problem with node=c problem=<problem> is 1
    And the log mentions "<reason>"
    When "c" is killed
    Then "c" is unhealthy
    And a query for the logs from block 95 to 100 in every way gets the chain's logs
    When blocks stop coming
    Then a query for the logs from block 95 to latest gets the chain's logs
    And the active nodes so far were "a"
    And the metric node_health_changes_total with node=a is 1

    Examples:
      | misleads                             | reason                    | problem      |
      | runs 40 blocks ahead on its own fork | on a losing fork          | forked       |
      | claims to be 40 blocks ahead         | its height does not count | false_height |

  Scenario: An active node that is alone on a fork is left
    Given vixy is running
    And blocks keep coming
    When "a" runs 40 blocks ahead on its own fork
    Then "b" is active
    And the reason for "a" mentions "on a losing fork"
    When blocks stop coming
    Then a query for the logs from block 95 to latest gets the chain's logs

  Scenario: A node that lacks a block for too long is left, and stays healthy
    Given the setting global.max_head_delay_ms is 500
    And vixy is running
    When "a" stops following the chain
    And 1 block is produced
    Then "b" is active
    And the last switch had the cause "late"
    And "a" is healthy
    And the metric node_problem with node=a problem=late is 1

  Scenario: A node that loses its peers is left
    Given the setting global.max_head_delay_ms is 500
    And vixy is running
    Then the status of "a" has peers = 25
    When "a" loses its peers
    Then "b" is active
    And the last switch had the cause "no_peers"
    And the metric node_peers with node=a is 0
