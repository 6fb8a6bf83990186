Feature: Routes
  Clients reach each layer under the paths that they already use, and get errors that they can read.

  Scenario: Every route of both layers is served
    Given the execution node "a"
    And the beacon node "x"
    And vixy is running
    Then calls are served over HTTP at "/el", "/el/", "/el?app=wallet" and "/"
    And calls are served over WebSocket at "/el/ws", "/el/ws/", "/el" and "/"
    And a GET of "/cl/eth/v1/node/identity" gets HTTP 200 from "x" with the body '{"data":{"version":"x"}}'
    And a GET of "/eth/v1/node/identity" gets HTTP 200 from "x" with the body '{"data":{"version":"x"}}'
    And nothing is served at "/nowhere", "/elx" and "/clx/eth/v1/node/identity"

  Scenario: Bad requests get errors, and the daemon carries on
    Given the execution node "a"
    And the beacon node "x"
    And vixy is running
    Then these messages get a JSON-RPC error over HTTP and over WebSocket:
      | message                  | code   |
      | text that is not JSON    | -32700 |
      | a call that is cut short | -32700 |
      | nothing at all           | -32700 |
      | a bare number            | -32600 |
      | an empty batch           | -32600 |
      | a call without a method  | -32600 |
    And a request that is not HTTP gets status 400
    And a GET of "/cl/eth/v1/nowhere" gets HTTP 404 with the body '{"code":404,"message":"NOT_FOUND"}'
    And a read of the execution layer is answered by "a"
    And a read of the beacon layer is answered by "x"

  Scenario: No node is healthy
    Given the execution node "a"
    And the beacon node "x"
    And "a" and "x" are killed
    When vixy starts
    Then a read of the execution layer gets vixy's own error 503
    And a read of the beacon layer gets vixy's own error 503
    And a call gets an error under its own id, alone and in a batch, on both transports

  Scenario: A layer is left out of the config
    Given the beacon node "x"
    And vixy is running
    Then a read of the beacon layer is answered by "x"
    And a read of the execution layer gets vixy's own error 503
