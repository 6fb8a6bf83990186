// Chooses, from all that a run has measured, the figures that the manual shows, and their goals.

import { median, sum, type Name, type Results } from './results.js';

export const COLUMNS = ['HAProxy', 'nginx', 'vixy'] as const;

type Value = (name: Name) => number;

export interface Goal {
  readonly text: string;
  /** The most that vixy's figure may be. */
  readonly limit: (value: Value) => number;
}

export interface Figure {
  readonly label: string;
  readonly unit: string;
  /** NaN for a contender that was not measured. */
  readonly value: Value;
  readonly goal?: Goal;
}

const atMost = (limit: number): Goal => ({ text: `${limit}`, limit: () => limit });
const ofBestPeer = (text: string, share: number): Goal => ({
  text,
  limit: (value) => Math.min(value('HAProxy'), value('nginx')) * share,
});
const A_TENTH = ofBestPeer('a tenth of the best peer', 0.1);

/** By the heading under which the table shows them, and by a key for the README and the chart. */
export function figuresOf(results: Results) {
  const of =
    (row: string): Value =>
    (name) =>
      median(results.samples(row, name));
  const across =
    (rows: RegExp, combine: (values: number[]) => number): Value =>
    (name) => {
      const chosen = Object.keys(results.rows).filter((row) => rows.test(row));
      const values = chosen.map((row) => of(row)(name)).filter(Number.isFinite);
      return values.length > 0 ? combine(values) : NaN;
    };
  const worst = (rows: RegExp): Value => across(rows, (values) => Math.max(...values));
  const mean = (rows: RegExp): Value => across(rows, (values) => sum(values) / values.length);
  const minus =
    (value: Value, base: (name: Name) => number): Value =>
    (name) =>
      value(name) - base(name);
  const added = (row: string): Value => minus(of(row), () => of(row)('direct'));
  const show = (label: string, unit: string, value: Value | string, goal?: Goal): Figure => ({
    label,
    unit,
    value: typeof value === 'string' ? of(value) : value,
    ...(goal && { goal }),
  });
  const wait = (label: string, fault: string, goal?: Goal): Figure =>
    show(`${label}: longest wait`, 'ms', `${fault}: longest wait, ms`, goal);
  const ratio = (row: string, limit: number): Figure =>
    show("The same, over the floor's", '×', `${row}: times floor`, atMost(limit));
  const logQuery = 'log of a full block: one query for all logs, ms';

  return {
    'One of three execution nodes fails': {
      killed: wait('It is killed', 'killed', ofBestPeer('the best peer', 1)),
      frozen: wait('It freezes', 'frozen', A_TENTH),
      hangs: wait('It hangs on calls', 'hangs on calls', A_TENTH),
      someHang: wait('It hangs on one call in five', 'hangs on 1 call in 5', A_TENTH),
      late: wait('It answers 5 s late', '5 s late', A_TENTH),
      amongSlow: wait('It hangs, among slow queries', 'hangs, slow queries', A_TENTH),
      failed: show('Failed calls, mean of all faults', '%', mean(/^(?!no fault).*: failed, %$/)),
      stopped: show('It stops following: stale answers', '%', 'stops following: stale, %'),
      forked: show('It is alone on a fork: stale answers', '%', 'alone on a fork: stale, %'),
      missed: show('Missed heads, sum of all faults', '', across(/: missed heads$/, sum)),
      twice: show('Calls sent twice, worst fault', '%', worst(/: sent twice, %$/)),
      waste: show('Calls sent twice, no fault', '%', 'no fault, slow queries: sent twice, %'),
    },
    "A validator's beacon node fails": {
      duties: show(
        'Duties lost or late, mean of all faults',
        '%',
        mean(/^the node (?!has no fault).*: duties lost/),
      ),
      block: show('Latest block, into its slot', 'ms', worst(/: latest block, ms/)),
      vote: show('Latest attestation, into its slot', 'ms', worst(/: latest attestation, ms/)),
    },
    Requests: {
      call: show('CPU for a small call', 'µs', 'small call: CPU, µs'),
      callRatio: ratio('small call', 1.15),
      get: show('CPU for a small beacon GET', 'µs', 'small beacon GET: CPU, µs'),
      getRatio: ratio('small beacon GET', 1.15),
      batch: show('CPU for a batch of 1,000', 'µs', 'batch of 1,000: CPU, µs'),
      batchRatio: ratio('batch of 1,000', 1.2),
      logs: show('CPU for a reply of 5 MB', 'ms', '5 MB of logs: CPU, ms'),
      busyMemory: show('Peak memory under small calls', 'MB', 'small call: peak memory, MB'),
      mixCpu: show('The mix: share of a core', '%', 'mix: % of a core'),
      geth: show(
        'The mix on geth: added to the median',
        'ms',
        added('mix on geth: median latency, ms'),
      ),
      store: show(
        'CPU for a small call with three replicas, over no store',
        '×',
        '3 replicas: times no store',
      ),
      poll: show(
        'Added to a filter poll by the store',
        'ms',
        minus(of('3 replicas: filter poll, ms'), of('no store: filter poll, ms')),
      ),
    },
    'Blocks and crowds': {
      head: show('Added to a new head', 'ms', added('notice to head, ms'), atMost(2)),
      log: show(
        'Added to a log of a full block',
        'ms',
        added('notice to log of a full block, ms'),
        {
          text: '2 more than a query for all logs',
          limit: () => of(logQuery)('direct') + 2,
        },
      ),
      heads: show(
        'A head to 10,000 subscribers: last is served',
        'ms',
        '10,000 head subscribers: last is served, ms',
        ofBestPeer('half of the best peer', 0.5),
      ),
      headsMemory: show('The same: peak memory', 'MB', '10,000 head subscribers: peak memory, MB'),
      restart: show(
        'A restart with 10,000 subscribers: longest pause',
        'ms',
        'restart with 10,000 sockets: longest pause, ms',
        atMost(2000),
      ),
      moved: show(
        'The same: until all have moved',
        'ms',
        'restart with 10,000 sockets: until all have moved, ms',
      ),
      topics: show(
        'CPU for a full block and 5,000 log subscriptions',
        'ms',
        '5,000 topic subscriptions: CPU a block, ms',
      ),
      polls: show(
        '200 filters fetch 4,000 logs each: last is served',
        'ms',
        '200 polls of one token: last is served, ms',
      ),
      beside: show(
        "Beside 2,000 slow calls: another client's longest wait",
        'ms',
        "beside 2,000 slow calls: another client's longest call, ms",
      ),
    },
    'The process': {
      start: show(
        'From the start to the first answer',
        'ms',
        'start to first answer, ms',
        atMost(500),
      ),
      idleCpu: show('Idle: share of a core', '%', 'idle with 8 nodes: % of a core', atMost(1)),
      idleMemory: show('Idle: memory', 'MB', 'idle with 8 nodes: resident memory, MB', atMost(90)),
      middle: show(
        'An hour of faults: memory in its middle third',
        'MB',
        'memory: resident in the middle third, MB',
      ),
      last: show('The same, in its last third', 'MB', 'memory: resident in the last third, MB', {
        text: 'within 5% of the middle',
        limit: () => of('memory: resident in the middle third, MB')('vixy') * 1.05,
      }),
      hurt: show('Failed calls in that hour, of 180,000', '', 'memory: failed calls'),
    },
  };
}
