Feature: Beacon event streams survive whatever happens to a node
  A listener never reconnects. What it got is compared with the scripted chain itself.

  Background:
    Given the beacon nodes "a" and "b"

  Scenario Outline: Blocks keep coming when <the node fails>
    Given vixy is running
    And a listener to the chain
    And blocks keep coming
    And the listener has heard of 3 more blocks
    When <the node fails>
    And "<serving>" is active
    And the listener has heard of 6 more blocks
    And blocks stop coming
    Then the listener is level with the chain

    Examples:
      | the node fails                  | serving |
      | "a" is killed                   | b       |
      | "a" is frozen                   | b       |
      | "a" stops following the chain   | b       |
      | "a" goes mute                   | a       |
      | "a" drops its connections       | a       |
      | "a" loses every other event     | a       |
      | "a" sends its events late       | a       |
      | "a" stops serving event streams | a       |
      | the operator drains "a"         | b       |

  Scenario: Events pass as the node wrote them, whichever way the topics are listed
    Given vixy is running
    And a listener to "head,attestation"
    When "a" writes an event in an odd form, a byte at a time
    Then the listener gets exactly those bytes
    And the listener was told that "a" serves it, unbuffered
    And "a" was asked once for the topics "head" and "attestation", uncompressed

  Scenario: A node dies in the middle of an event
    Given vixy is running
    And a listener to the chain
    When "a" dies in the middle of an event
    And "b" is active
    And 2 blocks are produced
    Then the listener is level with the chain

  Scenario: The next node is 50 blocks ahead, over empty slots and the end of an epoch
    Given the setting global.max_cl_lag_slots is 100
    And vixy is running
    And a listener to the chain
    When "a" stops following the chain
    And 25 blocks are produced
    And 5 slots stay empty
    And 25 blocks are produced
    And "a" is killed
    Then the listener is level with the chain
    And the listener has the latest finalized checkpoint, once
    And the metric backfilled_blocks_total with layer=cl is 50 at once

  Scenario: The next node is 3 blocks behind
    Given vixy is running
    And a listener to the chain
    When 25 blocks are produced
    And "b" stops following the chain
    And 3 blocks are produced
    And the listener is level with the chain
    And "a" is killed
    And "b" carries an event stream
    And "b" catches up
    And 1 block is produced
    Then the listener is level with the chain
    And the listener has the latest finalized checkpoint, once

  Scenario Outline: The next node is on a fork of <height> height, and never saw the orphans
    Given vixy is running
    And a listener to the chain
    When "b" stops following the chain
    And 3 blocks are produced
    And the listener is level with the chain
    And "a" is killed, and its last 3 blocks give way to <blocks> that "b" follows
    Then the listener is level with the new branch

    Examples:
      | height | blocks |
      | equal  | 3      |
      | lower  | 2      |

  Scenario: The epoch length is the chain's own
    Given an epoch has 8 slots
    And "a" goes mute
    And vixy is running
    And a listener to the chain
    When 12 blocks are produced
    Then the listener is level with the chain
    And the listener has the latest finalized checkpoint, once

  Scenario: All beacon nodes are down while 100 blocks pass
    Given vixy is running
    And a listener to the chain
    When "a" and "b" are killed
    And the overall status is "down"
    Then a GET of "/eth/v1/events?topics=block,head,finalized_checkpoint" gets vixy's own error 503
    When 100 blocks are produced
    And "b" is restarted
    Then the listener is level with the chain
    And the listener has the latest finalized checkpoint, once

  Scenario: All beacon nodes are down while 300 blocks pass
    Given vixy is running
    And a listener to the chain
    When "a" and "b" are killed
    And 300 blocks are produced
    And "b" is restarted
    Then the listener's stream ends, counted as "gap_too_wide"
    And the log mentions "max_backfill_blocks"

  Scenario: A quiet stream gets comments, also while no node is healthy
    Given vixy is running
    And a listener to the chain
    When "a" and "b" are killed
    Then the listener gets a comment

  Scenario: A second switch happens in the middle of a backfill
    Given the beacon node "c"
    And "b" dies after serving 20 old headers
    And vixy is running
    And a listener to the chain
    When "a" goes mute
    And 1 block is produced
    And the listener is level with the chain
    And "a" is killed, and 60 blocks pass at once
    Then "c" is active
    And the listener is level with the chain

  Scenario: Only a standby has the missed headers
    Given "a" goes mute
    And "a" answers requests for an old header with HTTP 404
    And vixy is running
    And a listener to the chain
    When 5 blocks are produced
    Then the listener is level with the chain
    And "a" is still active

  Scenario: No node has the missed headers
    Given "a" goes mute
    And "a" answers requests for an old header with HTTP 404
    And "b" answers requests for an old header with HTTP 404
    And vixy is running
    And a listener to the chain
    When 5 blocks are produced
    Then the listener's stream ends, counted as "gap_unfillable"

  Scenario: The chain is reset
    Given vixy is running
    And a listener to the chain
    When the beacon chain starts over
    Then the listener's stream ends, counted as "chain_reset"

  Scenario: Other topics resume on the next node
    Given vixy is running
    And a listener to "attestation"
    When "a" is killed
    And "b" carries an event stream
    Then an attestation that "b" announces reaches the listener

  Scenario: Other topics come from a standby while the active node serves no stream
    Given vixy is running
    And a listener to "attestation"
    When "a" stops serving event streams
    And "b" carries an event stream
    Then an attestation that "b" announces reaches the listener
    And "a" is still active

  Scenario: The stream returns from the standby once the active node serves one again
    Given vixy is running
    And a listener to "head,attestation"
    And "a" stops serving event streams
    And "b" carries an event stream
    When "a" answers properly again
    Then "b" has 0 event streams open
    And "a" carries the listener's attestations

  Scenario: A standby that does not know a topic does not end the stream
    Given "b" does not know the topic "attestation"
    And vixy is running
    And a listener to "head,attestation"
    When "a" stops serving event streams
    And "b" has been sent at least 1 request for an event stream
    And "a" answers properly again
    Then "a" carries the listener's attestations

  Scenario: Every node ends its event streams as soon as they are open
    Given the setting global.proxy_timeout_ms is 1000
    And vixy is running
    And a listener to "attestation"
    When "a" and "b" answer requests for an event stream with a stream that ends at once
    And "a" and "b" drop their connections
    Then the listener's stream ends, counted as "gap_unfillable"

  Scenario: A head_v2 stream is replaced when it misses a block, and not before
    Given vixy is running
    And a listener to "head_v2"
    When 3 blocks are produced, one for each few probes of "a"
    Then "a" has been sent 1 request for an event stream
    When the open event streams of "a" die silently
    And 2 blocks are produced, one for each few probes of "a"
    Then "a" carries an event stream

  Scenario: An absurd finalized epoch does not hide the real ones
    Given vixy is running
    And a listener to the chain
    When "a" announces that epoch 1000000 is finalized
    And 30 blocks are produced
    Then the listener has the latest finalized checkpoint, once

  Scenario: No head is rebuilt on a guess at the epoch length
    Given an epoch has 8 slots
    And "a" goes mute
    And "a" and "b" answer their config with a web page, the first time after start-up
    And vixy is running
    And a listener to the chain
    When 12 blocks are produced
    Then the listener is level with the chain

  Scenario: A stream that died silently is replaced
    Given vixy is running
    And a listener to "block,attestation"
    When the open event streams of "a" die silently
    And 1 block is produced
    And "a" carries an event stream
    Then an attestation that "a" announces reaches the listener

  Scenario: A topic that the node does not know fails for that listener alone
    Given vixy is running
    And a listener to the chain
    Then a GET of "/eth/v1/events?topics=head,gossip" gets HTTP 400 with the body '{"code":400,"message":"Invalid topic: gossip"}'
    When 2 blocks are produced
    Then the listener is level with the chain

  Scenario: A topic that no remaining node knows ends the stream
    Given "b" does not know the topic "attestation"
    And vixy is running
    And a listener to "head,attestation"
    When "a" is killed
    Then the listener's stream ends, counted as "gap_unfillable"

  Scenario: A node that withholds its headers keeps no listener waiting
    Given "a" withholds the headers of event streams
    And vixy is running
    And a listener to the chain
    Then the listener was told that "a" serves it, unbuffered
    When 1 block is produced
    Then the listener is level with the chain

  Scenario: Many listeners cost the node one stream and one backfill, and leave nothing behind
    Given "a" goes mute
    And vixy is running
    And 100 listeners to the chain
    Then "a" has 1 event stream open
    When 10 blocks are produced
    Then every listener is level with the chain
    And "a" was asked for no old header twice
    When the listeners leave
    Then "a" has 0 event streams open
    And the metric cl_event_streams_active is 0 at once

  Scenario: A listener that does not read is dropped, and slows nobody
    Given the setting limits.max_client_queue_size is 1048576
    And vixy is running
    And a listener to "attestation"
    And another listener to "attestation" that never reads
    When "a" announces attestations until a slow listener is dropped
    Then the log mentions "reads too slowly"
    And an attestation that "a" announces reaches the listener
