// Declares what the proxy counts. Each entry of `COUNTERS` is a metric and a method of `Counters`,
// whose arguments are the label values in order. To add a counter, declare it here, call it, and
// list it in docs/metrics.md. `ops/metrics.ts` keeps the numbers and serves them.

/** A label lists all its values, so that no client can add a series and each starts at 0. */
export type Label = readonly [name: string, values: readonly string[]];

export interface Declaration {
  /** Without the `vixy_` prefix. A counter's name ends in `_total`; any other is a gauge. */
  readonly name: string;
  readonly help: string;
  readonly labels: readonly Label[];
  /** For a gauge: a second metric that counts only the increases. */
  readonly total?: { readonly name: string; readonly help: string };
}

export const LAYER = ['layer', ['el', 'cl']] as const;

export const COUNTERS = {
  error: {
    name: 'errors_total',
    help: "Requests answered with an error of the proxy's own.",
    labels: [
      LAYER,
      [
        'kind',
        ['no_node', 'all_failed', 'deadline', 'overloaded', 'too_large', 'behind', 'no_quorum'],
      ],
    ],
  },
  refused: {
    name: 'refused_requests_total',
    help: 'Requests turned away before any attempt.',
    labels: [['reason', ['bad_request', 'unauthorized', 'forbidden', 'limit']]],
  },
  inFlight: {
    name: 'requests_in_flight',
    help: "Clients' requests that have no response yet.",
    labels: [LAYER],
  },
  queued: {
    name: 'queued_requests',
    help: 'Attempts that wait for a free connection to a node.',
    labels: [LAYER],
  },
  retry: { name: 'retries_total', help: 'Attempts made after another failed.', labels: [LAYER] },
  rescue: {
    name: 'rescues_total',
    help: 'Requests also sent to the next node because theirs fell silent.',
    labels: [LAYER],
  },
  hedge: {
    name: 'hedges_total',
    help: 'Overdue reads also sent to a second node, by whether that node answered first.',
    labels: [LAYER, ['result', ['won', 'wasted']]],
  },
  reserve: {
    name: 'reserve_attempts_total',
    help: 'Attempts on a node that is not healthy yet, made because no healthy one was left.',
    labels: [LAYER],
  },
  newAddress: {
    name: 'address_changes_total',
    help: "Times that a node's host name led to a new address.",
    labels: [LAYER],
  },
  backfilled: {
    name: 'backfilled_blocks_total',
    help: 'Blocks fetched to fill a gap in a stream.',
    labels: [LAYER],
  },
  brokenStream: {
    name: 'broken_streams_total',
    help: 'Streams ended because they could not go on without a gap.',
    labels: [LAYER, ['cause', ['gap_too_wide', 'gap_unfillable', 'chain_reset', 'response_cut']]],
  },
  slowClient: {
    name: 'slow_clients_dropped_total',
    help: 'Clients closed because they read too slowly.',
    labels: [LAYER],
  },
  clientSocket: {
    name: 'ws_connections_active',
    help: "Clients' open WebSockets.",
    labels: [],
    total: { name: 'ws_connections_total', help: 'WebSockets accepted.' },
  },
  subscription: {
    name: 'ws_subscriptions_active',
    help: "Clients' subscriptions.",
    labels: [],
    total: { name: 'ws_subscriptions_total', help: 'Subscriptions made.' },
  },
  keptTransaction: {
    name: 'el_transactions_waiting',
    help: 'Accepted transactions that are kept until they are mined.',
    labels: [],
    total: { name: 'el_transactions_kept_total', help: 'Accepted transactions that were kept.' },
  },
  releasedTransaction: {
    name: 'el_transactions_released_total',
    help: 'Transactions that are no longer kept, by the cause.',
    labels: [['cause', ['mined', 'replaced', 'expired', 'no_room']]],
  },
  replayedTransaction: {
    name: 'el_transactions_replayed_total',
    help: 'Kept transactions given to a node, by what it answered.',
    labels: [['result', ['accepted', 'known', 'refused']]],
  },
  filter: { name: 'el_filters_active', help: 'Installed filters.', labels: [] },
  eventStream: {
    name: 'cl_event_streams_active',
    help: "Clients' open event streams.",
    labels: [],
  },
  socketMessage: {
    name: 'ws_messages_total',
    help: 'Messages from clients (upstream) and to them (downstream).',
    labels: [['direction', ['upstream', 'downstream']]],
  },
  reconnection: {
    name: 'ws_reconnection_attempts_total',
    help: 'Attempts to replace the WebSocket to a node.',
    labels: [['status', ['success', 'failed']]],
  },
  disagreement: {
    name: 'duty_disagreements_total',
    help: "Times that beacon nodes disagreed in a validator's duty, by what they disagreed on.",
    labels: [['about', ['checkpoints', 'head', 'chain', 'acceptance', 'liveness']]],
  },
} as const satisfies Record<string, Declaration>;

export const DUTIES = [
  'block',
  'attestation',
  'sync_message',
  'aggregate',
  'contribution',
] as const;
export type TimedDuty = (typeof DUTIES)[number];
/** A validator is served what it has to sign, and then publishes it. */
export const DUTY_STEPS = ['served', 'published'] as const;
export type DutyStep = (typeof DUTY_STEPS)[number];

/** One value for each label, in order. */
export type LabelValues<Labels extends readonly Label[]> = {
  -readonly [I in keyof Labels]: Labels[I][1][number];
};

type Declared = typeof COUNTERS;
type ValuesOf<Key extends keyof Declared> = LabelValues<Declared[Key]['labels']>;

export type ErrorKind = ValuesOf<'error'>[1];
export type RefusalReason = ValuesOf<'refused'>[0];
export type BreakCause = ValuesOf<'brokenStream'>[1];

/** Who wanted a request sent. `replay` hands a node what the proxy kept for it. */
export const ORIGINS = ['client', 'probe', 'feed', 'replay'] as const;
export type Origin = (typeof ORIGINS)[number];

/** How an attempt ended. */
export const ATTEMPT_OUTCOMES = [
  'ok',
  // The node answered with an error of its own, or with something that is no answer.
  'node_error',
  // A second node gave the same error, so it is the request's.
  'request_error',
  'rate_limited',
  'missing_data',
  // The node was not asked, because it is below the high-water mark.
  'node_behind',
  'connection_failed',
  'timeout',
  // Another node answered first.
  'overtaken',
  // Nobody waits for the answer any more.
  'cancelled',
  // This process ran out of something, or the reply is over one of its limits.
  'local_error',
] as const;
export type AttemptOutcome = (typeof ATTEMPT_OUTCOMES)[number];

export interface CountedAttempt {
  readonly node: { readonly name: string };
  readonly origin: Origin;
  readonly outcome: AttemptOutcome;
  /** What went wrong, without secrets; empty if the node did nothing wrong or was not waited for. */
  readonly reason: string;
  /** The request may have reached the node. */
  readonly sent: boolean;
  /** It was given up after far longer than such a read takes. */
  readonly overdue: boolean;
  readonly ms: number;
  /** The part of `ms` in which it waited for a free connection. */
  readonly queueMs: number;
}

/** A method for each declaration. A counter adds 1 unless it is given an amount. */
export type DeclaredCounters = {
  readonly [Key in keyof Declared]: Declared[Key]['name'] extends `${string}_total`
    ? (...args: [...ValuesOf<Key>, amount?: number]) => void
    : (...args: [...ValuesOf<Key>, change: 1 | -1]) => void;
};

/** The further methods feed histograms, and metrics whose `node` label a reload can change. */
export interface Counters extends DeclaredCounters {
  /** An attempt has ended, whatever its origin and outcome. */
  attempt(layer: (typeof LAYER)[1][number], attempt: CountedAttempt): void;
  /** Names the node whose WebSocket now carries the proxy's subscriptions. */
  nodeSocket(name: string | null): void;
  /** A step of a duty has succeeded, this far into the slot. */
  dutyTime(duty: TimedDuty, step: DutyStep, ms: number): void;
  /** The validator got an error, or gave up waiting. `node` is empty if none was asked. */
  dutyFailed(node: string, duty: TimedDuty, step: DutyStep): void;
  /** The validator got this beacon node's answer, or its event of a new head. */
  dutyFirst(node: string, duty: TimedDuty | 'head', step: DutyStep): void;
}
