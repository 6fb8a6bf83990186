Feature: The clients' port
  It speaks TLS if it has a certificate, and no crowd on it takes what a failover or a block needs.

  Background:
    Given the execution nodes "a" and "b"
    And the beacon node "x"

  Scenario: TLS, with a certificate that is renewed
    Given the port has a certificate
    When vixy starts
    Then calls, sockets and beacon requests work with that certificate
    When the port has a certificate
    And the operator saves the config and sends SIGHUP
    Then the log mentions "changed server.tls_cert, server.tls_key"
    And calls, sockets and beacon requests work with that certificate
    When the port's key is replaced alone
    And the operator saves the config and sends SIGHUP
    Then the log mentions "is not the key of"
    And calls, sockets and beacon requests work with that certificate

  Scenario: TLS is not turned off by a reload
    Given the port has a certificate
    And vixy starts
    When the setting server.tls_cert is left out
    And the setting server.tls_key is left out
    And the operator saves the config and sends SIGHUP
    Then the log mentions "a restart is needed for server.tls_cert"
    And calls, sockets and beacon requests work with that certificate

  Scenario: The commands reach a port with TLS
    Given the port has a certificate
    When vixy starts
    Then the commands work over TLS, and say what they lack

  Scenario: A connection that never shakes hands is closed
    Given the port has a certificate
    And the setting limits.header_timeout_ms is 300
    When vixy starts
    Then a silent connection is closed

  Scenario Outline: Stalled <layer> uploads leave room for a block
    Given the setting limits.max_total_body_size is 1000000
    And vixy is running
    When stalled uploads fill the <layer> layer's total
    Then a block of 500000 bytes reaches "x"

    Examples:
      | layer     |
      | execution |
      | beacon    |

  Scenario: A crowd of connections leaves descriptors for a failover
    When vixy starts with at most 300 open files
    Then the log mentions "the limit of 300 open files lowers limits.max_connections from 20000"
    And a client follows the heads on a socket
    When 400 idle connections come
    And "a" is killed
    Then the heads and that socket's calls go on with "b"
