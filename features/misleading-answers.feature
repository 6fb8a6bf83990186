Feature: Answers of an execution node that look fine and are not
  "In every way" means over HTTP and over WebSocket, alone and inside a batch.

  Background:
    Given the execution node "a"
    And the backup execution node "b"

  Scenario Outline: A node passes its probes but <refuses>, asked <way>
    Given "a" passes its probes but <refuses>
    And vixy is running
    Then 9 calls <way> are answered by "b"
    And "a" is still active
    And 1 call <way> is answered by "b"
    And "b" is active
    And "a" is unhealthy
    And the reason for "a" mentions "<reason>"

    Examples:
      | refuses                    | way                       | reason |
      | is rate limited inside 200 | over HTTP                 | rate   |
      | is rate limited inside 200 | over WebSocket            | rate   |
      | is rate limited inside 200 | in a batch over HTTP      | rate   |
      | is rate limited inside 200 | in a batch over WebSocket | rate   |
      | demands payment            | over HTTP                 | 402    |
      | demands payment            | over WebSocket            | 402    |
      | demands payment            | in a batch over HTTP      | 402    |
      | demands payment            | in a batch over WebSocket | 402    |

  Scenario: Only the refused calls of a batch move on, compressed or not
    Given "a" is rate limited for one method
    And vixy is running
    Then that method is answered by "b" in every way, and to a client that accepts gzip
    And "b" has been asked for nothing else

  Scenario: A refusal is found in the large reply to a batch
    Given "a" is rate limited for one method
    And vixy is running
    Then that method is answered by "b" in a batch whose other replies come to 3 MB

  Scenario: The last node is never passed over
    Given "a" passes its probes but is rate limited inside 200
    And vixy is running
    And 9 calls over HTTP are answered by "b"
    When "b" is killed
    And "b" is unhealthy
    Then 12 calls over HTTP get the rate-limit error
    And "a" is still active

  Scenario: A revert, or a query that is too large, is the answer
    Given vixy is running
    Then these errors of "a" reach the client in every way, and "b" is never asked:
      | code   | message                                    |
      | 3      | execution reverted                         |
      | 3      | execution reverted: rate limit exceeded    |
      | -32005 | query returned more than 10000 results     |
      | -32000 | insufficient funds for gas * price + value |

  Scenario: Every node fails one client's request
    Given "a" answers probes but gives reads HTTP 500
    And "b" answers probes but gives reads HTTP 500
    And vixy is running
    When that client sends its read 15 times in every way
    Then no node has changed its health

  Scenario: The active node is pruned, and the next is an archive
    Given vixy is running
    Then after these errors of "a", the client gets the answer of "b" in every way:
      | code   | message                                   |
      | -32000 | missing trie node 5f1c (path ) state 0x5f |
      | -32000 | historical state 5f1c is not available    |
      | 4444   | pruned history unavailable                |
    And "a" is still active
    And no node has changed its health

  Rule: Reads do not go back in time

    Scenario Outline: The next node catches up in time, asked <way>
      Given "b" is 3 blocks behind
      And "b" cuts log ranges at its head
      And the setting global.catch_up_wait_ms is 20000
      And vixy is running
      And a client has read the height <way>
      When "a" is killed
      And the client asks <way> for the logs of the last 6 blocks
      And "b" catches up once it has been asked its height again
      Then the client gets all of those logs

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
      And a client has read the height over HTTP
      When "a" is killed
      Then the logs of the last 6 blocks are an error in every way
      When "b" is active
      Then the logs of the last 6 blocks are an error in every way
      And so are the logs from there to the latest block
      And older logs, and a true empty list, are served in every way
      When "b" catches up
      Then the logs of the last 6 blocks are whole in every way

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
      And "a" takes raw transactions and hangs up before it answers
      And vixy is running

    Scenario: The next node knows the transaction
      When "b" answers raw transactions with "already known"
      Then a plain transaction gets its hash in every way
      And a blob transaction gets its hash in every way

    Scenario: The transaction was mined in the meantime
      When "b" answers raw transactions with "nonce too low: next nonce 8, tx nonce 7"
      And "b" has the plain transaction
      Then a plain transaction gets its hash in every way

    Scenario: Another transaction took the nonce
      When "b" answers raw transactions with "nonce too low: next nonce 8, tx nonce 7"
      Then a plain transaction gets that error in every way

    Scenario: The client itself sent the duplicate
      When "b" answers raw transactions with "already known"
      And the operator drains "a"
      And "b" is active
      Then a plain transaction gets that error in every way
