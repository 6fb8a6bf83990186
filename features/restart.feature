Feature: Restart in place
  The installed version starts beside the running one, and takes its ports, state and clients.

  Background:
    Given the execution nodes "a" and "b"
    And the beacon node "x"

  Scenario: Requests, event streams and a drain outlive a restart
    Given vixy is running
    And the operator drains "a"
    And a listener to the chain
    And 4 clients are reading from both layers
    And blocks keep coming
    When the operator runs "vixy restart" against the daemon
    Then the command succeeds and says "has taken over"
    And the readers carry on
    And the listener has heard of 3 more blocks
    And blocks stop coming
    And no read has failed, and none was left waiting
    And the listener is level with the chain
    And the status marks "a" as drained

  Scenario: Subscriptions and filters move, and the old process ends
    Given vixy is running
    And clients follow heads, logs, a filter and beacon blocks
    And blocks keep coming
    When the operator restarts vixy with SIGUSR2
    And the operator restarts vixy with SIGUSR2
    Then only the newest process is left
    And blocks stop coming
    And the followers have every block and log, once and in order

  Scenario: The new process reads the config again
    Given vixy is running
    And "a" is taken out of the config
    When the operator restarts vixy with SIGUSR2
    Then none of "a" is listed any more
    And "b" is active

  Scenario: A client whose token is gone loses its socket at the restart
    Given the client "bot"
    And the client "indexer"
    And vixy is running
    And "bot" has a subscription and an event stream
    And "indexer" has a subscription and an event stream
    And the client "bot" is removed
    When the operator restarts vixy with SIGUSR2
    Then the socket of "bot" closes with 1008, and its event stream ends
    And the socket and the event stream of "indexer" go on

  Scenario: With a bad config the old process goes on, and the command says why
    Given vixy is running
    And clients follow heads, logs, a filter and beacon blocks
    And the setting global.max_retrys is 3
    And the config is saved
    When the operator runs "vixy restart" against the daemon
    Then the command fails and says "max_retrys"
    And 3 blocks are produced
    And the followers have every block and log, once and in order

  Scenario: A call that takes long keeps its socket with the old process until it is answered
    Given "a" and "b" answer probes but hold on to reads
    And the setting global.hedge is false
    And vixy is running
    And a WebSocket call is waiting at "a"
    When the operator runs "vixy restart" against the daemon
    Then the command succeeds and says "the old process still serves 1"
    When the held reads are let go
    Then only the newest process is left
    When vixy is told to stop with SIGTERM
    Then the WebSocket call gets its answer before the socket closes with code 1001

  Scenario: A TLS socket is served by the old process until the lingering is over
    Given the port has a certificate
    And the setting server.linger_ms is 4000
    And vixy starts
    And a client follows the heads over TLS
    When the operator restarts vixy with SIGUSR2
    Then that client gets the next block
    And only the newest process is left
    And that client was closed with code 1001
