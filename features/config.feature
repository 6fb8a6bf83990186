Feature: Mistakes in the config and on the command line
  A mistake stops vixy before it serves anything, with the place and the fix.

  Scenario: A good config passes the check without any node being asked
    Given the execution node "geth"
    And the beacon node "teku"
    When the operator runs "vixy check" on the config
    Then the command succeeds and says "ok, 1 el node and 1 cl node"
    And "geth" and "teku" were asked nothing

  Scenario: The daemon reports every mistake at once
    Given a config file that reads
      """
      [global]
      max_el_lag_block = 5

      [[el.primary]]
      name = “geth”
      http_url = "rpc.example/${NOT_SET_ANYWHERE}"

      [[cl_nodes]]
      name = "teku"
      """
    When the operator runs "vixy --listen 127.0.0.1:0" on the config
    Then the command is refused with these problems
      | line | key                     | fix                             |
      | 2    | global.max_el_lag_block | did you mean max_el_lag_blocks? |
      | 5    | name                    | write straight quotes           |
      | 6    | el.primary.http_url     | NOT_SET_ANYWHERE is not set     |
      | 8    | cl_nodes                | write [[cl]]                    |

  Scenario: A mistake beside a provider's key does not show the key
    Given a config file that reads
      """
      [[el.primary]]
      name = "provider"
      http_url = "https://rpc.example/v3/very-secret-key
      """
    When the operator runs "vixy check" on the config
    Then the command is refused and says "config.toml:3: http_url"
    And the command does not say "very-secret-key"

  Scenario Outline: A wrong command line is refused with advice
    When the operator runs "vixy <arguments>"
    Then the command is refused and says "<advice>"

    Examples:
      | arguments              | advice                     |
      | --config nowhere.toml  | nowhere.toml: no such file |
      | check --config .       | is a directory             |
      | --lisen somewhere      | did you mean --listen?     |

  Scenario: The command tells its usage
    When the operator runs "vixy --help"
    Then the command succeeds and says "vixy drain NODE"

  Scenario: The command tells its version
    When the operator runs "vixy --version"
    Then the command prints the package's version
