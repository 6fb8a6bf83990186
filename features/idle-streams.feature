Feature: Event streams that are closed or refused

  Background:
    Given the beacon nodes "a" and "b"

  Scenario: A stream that is closed when idle is not taken for a restart
    Given vixy is running
    And 3 validators register in JSON
    When "a" closes an idle event stream 3 times
    Then "a" has been sent 1 batch of registrations

  Scenario: A node that does restart under an event stream gets the registrations again
    Given vixy is running
    And "b" is killed
    And 3 validators register in JSON
    And "a" closes an idle event stream 1 time
    When "a" is restarted
    Then "a" has 3 registrations

  Scenario: A node that refuses a stream with Retry-After is left alone while a standby covers
    Given "a" refuses event streams with Retry-After 20
    And vixy is running
    Then a listener's stream comes from "b", and "a" was asked for it once

  Scenario: A standby that carries the stream keeps it when it becomes active
    Given "a" refuses event streams with Retry-After 20
    And vixy is running
    And a listener's stream comes from "b", and "a" was asked for it once
    When "a" is killed
    And "b" is active
    Then a listener's stream comes from "b", and "b" was asked for it once
