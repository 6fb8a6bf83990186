Feature: Changing nodes and config while clients are connected

  Scenario: Every node is upgraded in turn, and then all are replaced
    Given the execution nodes "a" and "b"
    And the beacon nodes "x" and "y"
    And vixy is running
    And clients are reading from both layers
    And clients follow heads, logs, a filter and beacon blocks
    And blocks keep coming
    When the operator drains, restarts and undrains "a", "b", "x" and "y" in turn
    And the execution nodes "c" and "d"
    And the beacon nodes "v" and "w"
    And "a", "b", "x" and "y" are taken out of the config
    And the operator reloads the config
    Then none of "a", "b", "x" and "y" is listed any more
    When "a", "b", "x" and "y" are killed
    Then no read has failed, and none was left waiting
    When blocks stop coming
    Then the followers have every block and log, once and in order

  Scenario: Nodes are added, removed and changed on SIGHUP
    Given the execution nodes "a", "b", "c" and "d"
    And vixy is running
    And the operator drains "b"
    And clients are reading from the execution layer
    When the backup execution node "e"
    And "c" is taken out of the config
    And "d" has the setting headers = { X-Api-Key = "the-new-key" }
    And the operator saves the config and sends SIGHUP
    Then "e" is healthy
    And "c" is gone from the status and the metrics, and is left alone
    And "d" has been sent at least 1 request with the header "x-api-key: the-new-key"
    And the status of "b" has is_drained = true at once
    And "a" is still active
    And no node has changed its health
    And the log mentions "config reloaded: added el/e; removed el/c; changed el/d"
    And no read has failed, and none was left waiting

  Scenario: A request in flight on a removed node still gets its answer
    Given the execution nodes "a" and "b"
    And "a" answers probes but holds on to reads
    And vixy is running
    When a read is waiting at "a"
    And "a" is taken out of the config
    And the operator reloads the config
    And "b" is active
    And the held reads are let go
    Then that read succeeds

  Scenario: A bad file leaves the running config in place
    Given the execution node "a"
    And vixy is running
    When the setting global.max_retrys is 1
    Then a reload gets HTTP 400 that says "max_retrys"
    And the log mentions "max_retrys"
    And a GET of "/status" gets HTTP 200 that says "max_retrys"
    And the metric config_reloads_total with status=failed is 1 at once
    And a read of the execution layer is answered by "a"

  Scenario: A reload applies what it can, and names the key that needs a restart
    Given the execution node "a"
    And vixy is running
    When the setting el.deny_methods is ["eth_gasPrice"]
    And the setting metrics.port is 9
    Then a reload gets HTTP 200 that says "metrics" and "restart"
    And "eth_gasPrice" is refused in every way

  Scenario: Reloading a file that was not edited says so
    Given the execution node "a"
    And vixy is running
    When the operator reloads the config
    Then the log mentions "config reloaded: nothing changed"

  Scenario: Metrics that are meant for a port of their own never appear on the clients' port
    Given the execution node "a"
    And the setting metrics.enabled is false
    And vixy is running
    When the setting metrics.enabled is true
    And the setting metrics.port is 0
    Then a reload gets HTTP 200 that says "metrics" and "restart"
    And a GET of "/metrics" gets HTTP 404
