Feature: Bytes pass unchanged
  What a client sends is what the node gets, and what the node says is what the client gets.

  Scenario: JSON-RPC, before a node that insists on a JSON Content-Type
    Given the execution node "a"
    And vixy is running
    Then these ids come back as they were sent, alone and in a batch, on both transports:
      | 18446744073709551615 |
      | "a"                  |
      | "\u0061"             |
      | 0                    |
      | -1                   |
      | null                 |
      | 1.5                  |
      | 1e3                  |
    And an oddly laid out call and its oddly laid out reply pass through "a" byte for byte
    And a notification reaches "a" and gets no reply, on both transports
    And a client that accepts gzip gets the node's gzip, and one that does not gets plain text

  Scenario: Two WebSocket clients use the same ids
    Given the execution node "a"
    And vixy is running
    Then two sockets with the same ids get only their own replies, though "a" answers out of order

  Scenario: The beacon API
    Given the beacon node "x"
    And vixy is running
    Then "GET", "POST", "PUT", "DELETE" and "HEAD" requests reach "x" with their path and query
    And an SSZ body and its Eth headers pass through "x" both ways
    And a read stays with "x" after HTTP 202, 204, 206, 400, 404 and 415

  Scenario Outline: Headers and connections of the <kind> layer end at the proxy
    Given the <kind> node "a"
    And "a" is reached by a URL with a path, a query and a password
    And "a" has the setting headers = { X-Api-Key = "key-of-the-node" }
    And vixy is running
    Then "a" gets its own Host, path, query and credentials, and no hop-by-hop header
    And 50 reads in a row reach "a" over a handful of connections

    Examples:
      | kind      |
      | execution |
      | beacon    |

  Scenario: A large download has a file name that is not ASCII
    Given the beacon node "x"
    And vixy is running
    Then 2 MB that "x" offers as the file "état.ssz" reach the client under that name

  Scenario: A 300 MB state goes to a slow reader
    Given the beacon node "x"
    And "x" has a state of 300 MB
    And vixy is running
    When a client asks for the state and does not read yet
    Then the node is held back long before the end of the state
    When the client reads on, slowly
    Then it has the state byte for byte
    And the daemon's memory has grown by less than 100 MB

  Scenario: A flowing response outlives the deadline
    Given the beacon node "x"
    And "x" has a state of 40 MB
    And the setting global.proxy_timeout_ms is 2000
    And "x" answers probes but holds on to reads
    And vixy is running
    When a client asks for the state and does not read yet
    Then a read of the beacon layer gets vixy's own error 504
    When the client reads on, slowly
    Then it has the state byte for byte

  Scenario: A large response that breaks never looks whole
    Given the beacon nodes "x" and "y"
    And "x" has a state of 300 MB
    And vixy is running
    When a client asks for the state and does not read yet
    And "x" is killed
    And the client reads on, slowly
    Then its download ends in an aborted connection
    And the metric client_requests_total with layer=cl result=failed is 1

  Scenario: A client walks away from a large response
    Given the beacon node "x"
    And "x" has a state of 300 MB
    And vixy is running
    When a client asks for the state and does not read yet
    And the client gives up on the state
    Then the node's response is cancelled
