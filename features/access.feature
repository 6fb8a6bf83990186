Feature: Access
  Nobody reaches through the proxy what they should not.

  Scenario: The engine API is always refused
    Given the execution node "a"
    And the setting el.allow_methods is ["*"]
    And vixy is running
    Then "engine_newPayloadV4" and "engine_exchangeCapabilities" are refused in every way

  Scenario: Allowed and denied methods
    Given the execution node "a"
    And the setting el.allow_methods is ["eth_*", "net_version"]
    And the setting el.deny_methods is ["eth_send*", "eth_newBlockFilter", "eth_subscribe"]
    And vixy is running
    Then "web3_sha3", "debug_traceCall" and "eth_sendTransaction" are refused in every way
    And "eth_newBlockFilter" and "eth_subscribe" are refused in every way
    And a call of "net_version" in every way gets the result "1"
    And a call of "eth_gasPrice" in every way gets the result "0x7"

  Scenario: The proxy and the node never read a request differently
    Given the execution node "a"
    And the setting el.deny_methods is ["debug_*"]
    And vixy is running
    Then a denied call never reaches "a", when it is disguised by:
      | an escape in its name             |
      | an escape in its key              |
      | a repeated key                    |
      | a repeated key with an escape     |
      | a key in another letter case      |
      | only a key in another letter case |
      | a space before its name           |
      | a tab after its name              |
      | a second value after the first    |
      | having no id                      |
      | a batch inside a batch            |
    And a denied call never reaches "a", when it is compressed

  Scenario: Denied beacon paths, however they are spelled
    Given the beacon node "x"
    And the setting server.deny_cl_paths is ["/eth/v2/debug/*", "/eth/v1/node/peers"]
    And vixy is running
    Then these paths are refused before they reach "x":
      | /cl/eth/v2/debug/beacon/states/head       |
      | /eth/v2/debug/beacon/states/head          |
      | /cl/eth/v2/%64ebug/beacon/states/head     |
      | /cl/eth/v2/debug%2Fbeacon/states/head     |
      | /cl/eth/v2/DEBUG/beacon/states/head       |
      | /cl/eth/v2//debug/beacon/states/head      |
      | /cl/eth/v2/./debug/beacon/states/head     |
      | /cl/eth/v1/../v2/debug/beacon/states/head |
      | /cl/eth/v2/debug;x=1/beacon/states/head   |
      | /cl/eth/v1/node/peers                     |
      | /cl/eth/v1/node/peers/                    |
      | /cl/eth/v1/node/peers?state=connected     |
      | /cl/eth/v1/node/peers#x                   |
    And a read of the beacon layer is answered by "x"

  Scenario: A beacon path stays below the node's base path, on the node
    Given the beacon nodes "x" and "other"
    And "other" is taken out of the config
    And "x" is reached by a URL with a path, a query and a password
    And vixy is running
    Then these paths are refused before they reach "x":
      | /cl/../private            |
      | /cl/eth/../../private     |
      | /cl/%2e%2e/private        |
      | /cl/.%2E/private          |
      | /cl/eth/..%2f..%2fprivate |
      | /cl/eth/..%5c..%5cprivate |
      | /eth/../../private        |
    And no path or Host header takes a request to "other"

  Scenario: A node's redirect is not followed
    Given the execution nodes "a" and "other"
    And the beacon node "x"
    And "other" is taken out of the config
    And vixy is running
    Then a redirect from "a" or "x" to "other" is not followed

  Scenario: Clients must present a token
    Given the execution node "a"
    And the beacon node "x"
    And the setting server.tokens is ["token-of-alice", "token-of-bob"]
    And vixy is running
    Then both layers and the WebSocket answer these credentials so:
      | scheme | credential                   | status |
      | Bearer | token-of-alice               | 200    |
      | bearer | token-of-bob                 | 200    |
      | Basic  | anyone:token-of-bob          | 200    |
      | none   |                              | 401    |
      | Bearer | token-of-alic                | 401    |
      | Bearer | token-of-alice2              | 401    |
      | Basic  | anyone:wrong                 | 401    |
      | Bearer | admin-token-of-the-tests | 401    |
    And a POST to "/admin/reload" with the token "token-of-alice" gets HTTP 401
    And "a" and "x" have been sent 0 requests with the header "authorization"
    And a GET of "/health" gets HTTP 200
    And a GET of "/ready" gets HTTP 200

  Scenario: A web page cannot drive a node
    Given the execution node "a"
    And the beacon node "x"
    And the setting server.cors_origins is ["https://app.example"]
    And vixy is running
    Then requests, upgrades and preflights from these origins are refused:
      | https://other.example             |
      | https://app.example.other.example |
      | http://app.example                |
      | null                              |
    And requests, upgrades and preflights from "https://app.example" are allowed
    And "a" and "x" have been sent 0 requests with the header "origin"
    And "a" and "x" have been sent 0 preflights

  Scenario: No secret shows, whatever goes wrong
    Given the execution nodes "a" and "b"
    And the beacon nodes "x" and "y"
    And every URL, header and token holds a marked secret, and the log is at its most verbose
    And what vixy learns is kept in a file
    And vixy is running
    When the nodes fail in each of these ways while clients use them:
      | a refusal that quotes the request        |
      | a JSON-RPC error that quotes the request |
      | a web page that quotes a probe           |
      | a redirect to their own URL              |
      | bytes that are not HTTP                  |
      | a reset                                  |
      | a closed port                            |
    And the operator reloads, checks and starts configs with a mistake beside each secret
    Then the marked secret has appeared nowhere

  Rule: TLS to nodes is verified

    Background:
      Given the execution node "a"
      And the beacon node "x"

    Scenario: A certificate that nobody vouches for
      Given "a" and "x" speak TLS with a certificate for "127.0.0.1"
      When vixy starts
      Then the reason for "a" mentions "certificate"
      And the reason for "x" mentions "certificate"
      And a read of the execution layer gets vixy's own error 503
      And no request has reached "a" and "x"

    Scenario: A trusted certificate for another host
      Given "a" and "x" speak TLS with a certificate for "127.0.0.2"
      And NODE_EXTRA_CA_CERTS names that certificate
      When vixy starts
      Then the reason for "a" mentions "cert"
      And the reason for "x" mentions "cert"
      And no request has reached "a" and "x"

    Scenario: A trusted certificate, for https and wss
      Given "a" and "x" speak TLS with a certificate for "127.0.0.1"
      And NODE_EXTRA_CA_CERTS names that certificate
      And vixy is running
      Then a read of the execution layer is answered by "a"
      And a read of the beacon layer is answered by "x"
      And a client subscribes to "newPendingTransactions"
      And the subscribers hear of a transaction that reaches "a"

    Scenario: Only the WebSocket has a certificate that nobody vouches for
      Given the execution node "tls"
      And "tls" is taken out of the config
      And "tls" speaks TLS with a certificate for "127.0.0.1"
      And the ws_url of "a" points at "tls"
      And vixy is running
      Then a client subscribes to "newHeads"
      And the status of "a" has ws_problem that mentions "certificate"
      And no request has reached "tls"
