Feature: True answers from unlike execution nodes
  "In every way" means over HTTP and over WebSocket, alone and inside a batch.

  Background:
    Given the execution nodes "a" and "b"
    And the backup execution node "c"

  Scenario: Reads go to the backup while the next primary is behind
    Given "b" is 2 blocks behind
    And the setting global.max_head_delay_ms is 0
    And vixy is running
    And a call of "eth_blockNumber" over HTTP gets the result "0x64"
    When "a" is killed
    Then a query for the logs from block 95 to 100 in every way gets the chain's logs
    And "b" is active
    And a call of "eth_blockNumber" in every way gets the result "0x64"
    And a query for the logs from block 95 to 100 in every way gets the chain's logs

  Scenario: An empty list does not hide that the history is gone
    Given "a" answers calls of "eth_getLogs" with the error 4444 "pruned history unavailable"
    And "b" answers calls of "eth_getLogs" with the result []
    And "c" answers calls of "eth_getLogs" with the result []
    And vixy is running
    Then a query for the logs from block 10 to 20 in every way gets the error 4444 "pruned history unavailable"

  Scenario: The archive node has the logs that the others are silent about
    Given "a" answers calls of "eth_getLogs" with the result []
    And "c" has the setting archive = true
    And vixy is running
    Then a query for the logs from block 10 to 20 in every way gets the chain's logs
    And "b" has been sent 0 calls of "eth_getLogs"
    And no node has changed its health

  Scenario: The proxy remembers which node has a method
    Given "a" lacks the methods "eth_gasPrice"
    And "b" has the setting deny_methods = ["eth_gas*"]
    And vixy is running
    Then a call of "eth_gasPrice" in every way gets the result "0x7"
    And "a" has been sent 1 call of "eth_gasPrice"
    And "b" has been sent 0 calls of "eth_gasPrice"
