Feature: Answers of an execution node that look fine and are not
  "In every way" means over HTTP and over WebSocket, alone and inside a batch.

  Background:
    Given the execution node "a"
    And the backup execution node "b"

  Scenario Outline: A node passes its probes but refuses calls with <refusal>, asked <way>
    Given "a" answers calls of "web3_sha3" and "eth_call" with <refusal>
    And vixy is running
    Then 4 reads of the execution layer <way> are answered by "b"
    And "a" is still active
    And 1 read of the execution layer <way> is answered by "b"
    And "b" is active
    And "a" is unhealthy
    And the reason for "a" mentions "<reason>"

    Examples:
      | refusal                                             | way                       | reason |
      | the error -32005 "project ID request rate exceeded" | over HTTP                 | rate   |
      | the error -32005 "project ID request rate exceeded" | over WebSocket            | rate   |
      | the error -32005 "project ID request rate exceeded" | in a batch over HTTP      | rate   |
      | the error -32005 "project ID request rate exceeded" | in a batch over WebSocket | rate   |
      | HTTP 402                                            | over HTTP                 | 402    |
      | HTTP 402                                            | over WebSocket            | 402    |
      | HTTP 402                                            | in a batch over HTTP      | 402    |
      | HTTP 402                                            | in a batch over WebSocket | 402    |

  Scenario Outline: Only the refused calls of a batch move on, <how>
    Given "a" answers calls of "web3_sha3" with the error 429 "Too many requests"
    And vixy is running
    Then that method is answered by "b" <how>
    And "b" has been sent 0 calls of "eth_call"

    Examples:
      | how                           |
      | in every way                  |
      | to a client that accepts gzip |

  Scenario: A refusal is found in the large reply to a batch
    Given "a" answers calls of "web3_sha3" with the error 429 "Too many requests"
    And vixy is running
    Then that method is answered by "b" in a batch whose other replies come to 3 MB

  Scenario: The last node is never ejected
    Given "a" answers calls of "web3_sha3" and "eth_call" with the error -32005 "project ID request rate exceeded"
    And vixy is running
    And 4 reads of the execution layer over HTTP are answered by "b"
    When "b" is killed
    And "b" is unhealthy
    Then 12 reads of the execution layer get the error -32005 "project ID request rate exceeded"
    And "a" is still active

  Scenario Outline: A revert, or a query that is too large, is the answer
    Given "a" answers calls of "eth_estimateGas" with the error <code> "<message>"
    And vixy is running
    Then a call of "eth_estimateGas" with [{}] in every way gets the error <code> "<message>"
    And "a" has been sent 4 calls of "eth_estimateGas"
    And "b" has been sent 0 calls of "eth_estimateGas"

    Examples:
      | code   | message                                    |
      | 3      | execution reverted                         |
      | 3      | execution reverted: rate limit exceeded    |
      | -32005 | query returned more than 10000 results     |
      | -32000 | insufficient funds for gas * price + value |

  Scenario: Every node fails one client's request
    Given "a" answers reads with HTTP 500
    And "b" answers reads with HTTP 500
    And vixy is running
    When that client sends its read 15 times in every way
    Then no node has changed its health

  Scenario Outline: The active node is pruned, and the next is an archive
    Given "a" answers calls of "eth_getBalance" with the error <code> "<message>"
    And vixy is running
    # More misses than the ten refusals in a row that make a node unhealthy.
    Then 3 calls of "eth_getBalance" with ["0x0000000000000000000000000000000000000001","0x1"] in every way get the result "0x7"
    And "b" has been sent 12 calls of "eth_getBalance"
    And "a" is still active
    And no node has changed its health

    Examples:
      | code   | message                                   |
      | -32000 | missing trie node 5f1c (path ) state 0x5f |
      | -32000 | historical state 5f1c is not available    |
      | 4444   | pruned history unavailable                |

  Rule: Reads do not go back in time

    Scenario Outline: The next node catches up in time, asked <way>
      Given "b" is 3 blocks behind
      And "b" cuts log ranges at its head
      And the setting global.catch_up_wait_ms is 20000
      And vixy is running
      And a call of "eth_blockNumber" <way> gets the result "0x64"
      When "a" is killed
      And a client sends a query for the logs from block 95 to 100 <way>
      And "b" is probed 5 more times
      And "b" catches up
      Then that request gets the chain's logs

      Examples:
        | way                       |
        | over HTTP                 |
        | over WebSocket            |
        | in a batch over HTTP      |
        | in a batch over WebSocket |

    Scenario: The next node does not catch up in time
      Given "b" is 3 blocks behind
      And "b" cuts log ranges at its head
      And the setting global.catch_up_wait_ms is 200
      And vixy is running
      And a call of "eth_blockNumber" over HTTP gets the result "0x64"
      When "a" is killed
      Then a query for the logs from block 95 to 100 in every way gets an error
      When "b" is active
      Then a query for the logs from block 95 to 100 in every way gets an error
      And a query for the logs from block 95 gets an error
      And a query for the logs from block 95 to latest gets an error
      And a query for the logs from block 10 to 20 in every way gets the chain's logs
      And a query for the logs from block 10 to 20 of the contract "silent" in every way gets the result []
      When "b" catches up
      Then a query for the logs from block 95 to 100 in every way gets the chain's logs

    Scenario: The failback is due while the primary is a moment behind
      Given the setting global.catch_up_wait_ms is 20000
      And the setting global.failback_delay_ms is 0
      And "a" is killed
      And vixy is running
      And "b" is active
      And clients poll the height in every way
      When "a" is 2 blocks behind
      And "a" is restarted
      And "a" is healthy
      Then the height is still served
      When "a" catches up
      Then "a" is active
      And the height is still served
      And no client has seen the height fall

  Rule: Our own repeat is not the client's error

    Background:
      Given the setting global.health_check_max_failures is 1000
      And "a" hangs up on calls of "eth_sendRawTransaction"
      And vixy is running

    Scenario Outline: The next node knows the <kind> transaction
      When "b" answers calls of "eth_sendRawTransaction" with the error -32000 "already known"
      Then a <kind> transaction in every way gets its hash

      Examples:
        | kind  |
        | plain |
        | blob  |

    Scenario: The transaction was mined in the meantime
      When "b" answers calls of "eth_sendRawTransaction" with the error -32000 "nonce too low: next nonce 8, tx nonce 7"
      And "b" has the plain transaction
      Then a plain transaction in every way gets its hash

    Scenario: Another transaction took the nonce
      When "b" answers calls of "eth_sendRawTransaction" with the error -32000 "nonce too low: next nonce 8, tx nonce 7"
      Then a plain transaction in every way gets the error -32000 "nonce too low: next nonce 8, tx nonce 7"

    Scenario: The client itself sent the duplicate
      When "b" answers calls of "eth_sendRawTransaction" with the error -32000 "already known"
      And the operator drains "a"
      And "b" is active
      Then a plain transaction in every way gets the error -32000 "already known"
