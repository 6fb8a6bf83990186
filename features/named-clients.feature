Feature: Named clients
  A client with a name has lists and limits of its own, and a reload can take its token away.

  Background:
    Given the execution node "a"
    And the beacon node "x"
    And the setting server.tokens is ["token-of-guest"]
    And the client "bot"

  Scenario: A client's lists hold on top of the global ones
    Given the setting el.deny_methods is ["eth_chainId"]
    And the client "indexer" with allow_methods = ["eth_*"], deny_methods = ["eth_gas*"], deny_cl_paths = ["/eth/v1/node/*"]
    And vixy is running
    Then these clients are answered so:
      | indexer | eth_blockNumber      | served  |
      | indexer | eth_gasPrice         | refused |
      | indexer | net_version          | refused |
      | indexer | eth_chainId          | refused |
      | indexer | /eth/v1/node/syncing | refused |
      | indexer | /eth/v1/config/spec  | served  |
      | bot     | eth_gasPrice         | served  |
      | bot     | eth_chainId          | refused |
      | bot     | /eth/v1/node/syncing | served  |
      | guest   | net_version          | served  |
    And "a" and "x" have been sent 0 requests with the header "authorization"

  Scenario: A named client alone closes the port to strangers
    Given the setting server.tokens is left out
    And vixy is running
    Then both layers and the WebSocket answer these credentials so:
      | scheme | credential          | status |
      | Bearer | token-of-bot        | 200    |
      | Basic  | anyone:token-of-bot | 200    |
      | Bearer | bot                 | 401    |
      | none   |                     | 401    |

  Scenario: A token in the query counts on a WebSocket alone
    Given vixy is running
    Then a socket at "/el/ws?token=token-of-bot" is served
    And a GET of "/eth/v1/node/syncing?token=token-of-bot" gets HTTP 401

  Scenario: A batch uses up a client's rate, and no other's
    Given the client "indexer" with max_requests_per_second = 1
    And vixy is running
    When "indexer" sends a batch of 100 calls
    Then these clients are answered so:
      | indexer | net_version          | limited |
      | indexer | /eth/v1/node/syncing | limited |
      | bot     | net_version          | served  |
    When the operator reloads the config
    Then these clients are answered so:
      | indexer | net_version | limited |
    And the metric client_requests_total with client=indexer result=refused is above 2
    And the metric client_requests_total with result=failed is 0

  Scenario: A client's requests in flight are limited, and its streams are not among them
    Given the client "indexer" with max_concurrent_requests = 2
    And "a" holds on to reads
    And vixy is running
    And "indexer" has a subscription and an event stream
    And "indexer" has a read waiting at "a"
    Then these clients are answered so:
      | indexer | /eth/v1/node/syncing | served |
    When "indexer" has a read waiting at "a"
    Then these clients are answered so:
      | indexer | net_version          | limited |
      | indexer | /eth/v1/node/syncing | limited |
      | bot     | net_version          | served  |
    When the waiting reads are given up
    Then "indexer" is served again

  Scenario Outline: A reload closes what it would no longer let in, and nothing else
    Given the client "indexer"
    And vixy is running
    And "bot" has a subscription and an event stream
    And "<client>" has a subscription and an event stream
    When <change>
    And the operator reloads the config
    Then the socket of "<client>" closes with 1008, and its event stream ends
    And the socket and the event stream of "bot" go on
    And the log mentions "closed 2 sockets and streams"

    Examples:
      | client  | change                                          |
      | indexer | the client "indexer" is removed                 |
      | indexer | the client "indexer" with token = "a-new-token" |
      | guest   | the setting server.tokens is ["a-new-token"]    |
      | guest   | the setting server.tokens is left out           |

  Scenario: New lists apply to a socket that is open
    Given vixy is running
    And "bot" has a subscription and an event stream
    When the client "bot" with deny_methods = ["eth_gasPrice"]
    And the operator reloads the config
    Then the socket and the event stream of "bot" go on
    And the socket of "bot" is refused "eth_gasPrice"

  Scenario: An upload does not outlast its token
    Given vixy is running
    And "bot" has begun to upload a read
    When the client "bot" is removed
    And the operator reloads the config
    Then the finished upload gets HTTP 401
    And "a" has been sent 0 reads
