import { entryOf, heightOf, isAvailable, type Book, type Entry, type Moment } from './book.js';
import { weighHeads } from './heads.js';
import { describeReason } from './reason.js';
import { FRESH_MS, type Rules } from './rules.js';
import type { NodeView, Snapshot } from './snapshot.js';
import { reasonOf } from './verdicts.js';

/** A chain whose clock is behind ours is not standing still if it has just risen. */
const JUST_ROSE_MS = 5000;

export function takeSnapshot(book: Book, rules: Rules, at: Moment): Snapshot {
  const { believed } = weighHeads(book, at);
  const chainHead = believed[0] ? heightOf(believed[0]) : 0;
  const active = entryOf(book, book.active);
  return {
    layer: rules.layer,
    ...assess(book, believed, rules, at),
    active: active?.name ?? null,
    onBackup: active?.tier === 'backup',
    chainHead,
    nodes: book.entries
      .filter((entry) => !entry.removed)
      .map((entry) => viewOf(book, entry, chainHead, rules)),
  };
}

function viewOf(book: Book, entry: Entry, chainHead: number, rules: Rules): NodeView {
  const { report } = entry;
  const answers = report !== null && entry.silences === 0;
  return {
    name: entry.name,
    tier: entry.tier,
    url: entry.url,
    head: report?.head ?? null,
    headSince: report ? (report.head.time ?? report.seen.wall) : null,
    lag: answers ? entry.lag : Math.max(0, chainHead - heightOf(entry)),
    checkOk: answers && !report.doubts.some(({ kind }) => kind === 'not_ready'),
    healthy: entry.healthy,
    active: entry.id === book.active,
    drained: entry.drained,
    pinned: entry.name === book.pinned,
    reason: describeReason(reasonOf(entry, rules), rules.layer),
    since: entry.since.wall,
    probeMs: entry.probeMs,
    socketProblem: entry.socketProblem,
  };
}

function assess(
  book: Book,
  believed: readonly Entry[],
  rules: Rules,
  at: Moment,
): Pick<Snapshot, 'status' | 'reason'> {
  const active = entryOf(book, book.active);
  if (active === undefined) return { status: 'down', reason: whyDown(book, rules) };
  if (!active.healthy) {
    const why = describeReason(reasonOf(active, rules), rules.layer);
    const reason = `no healthy node; ${active.name} serves as a last resort (${why})`;
    return { status: 'degraded', reason };
  }
  const age = standstillAge(believed, active, at);
  if (age !== null) {
    const head = `${rules.layer === 'el' ? 'block' : 'slot'} ${heightOf(active)}`;
    const reason = `every node stands still at ${head}: the head is ${Math.floor(age / 1000)} s old`;
    return { status: 'degraded', reason };
  }
  const role = active.tier === 'backup' ? `the backup ${active.name}` : active.name;
  const standbys = book.entries.filter((entry) => entry !== active && isAvailable(entry)).length;
  const ready = `${standbys || 'no'} other node${standbys > 1 ? 's' : ''}`;
  return { status: 'ok', reason: `${role} serves, with ${ready} standing by` };
}

/** Clients read this too, so it holds nothing that a node said. */
function whyDown({ entries }: Book, { layer }: Rules): string {
  const nodes = `${layer.toUpperCase()} node`;
  if (entries.length === 0) return `no ${nodes} is configured`;
  if (entries.some((entry) => !entry.judged))
    return `waiting for the first probes of the ${nodes}s`;
  const drained = entries.some((entry) => entry.healthy);
  return `no healthy ${nodes}${drained ? ' that is not drained' : ''}`;
}

/** The head's age, if every node that answers has stood at the active node's for too long. */
function standstillAge(believed: readonly Entry[], active: Entry, at: Moment): number | null {
  const { report } = active;
  if (report === null) return null;
  const age = Math.max(at.wall - (report.head.time ?? at.wall), at.now - report.seen.now);
  if (age < FRESH_MS || at.now - (report.roseAt ?? -Infinity) < JUST_ROSE_MS) return null;
  const peers = believed.filter((entry) => entry.healthy && entry.silences === 0);
  return peers.every((entry) => heightOf(entry) === report.head.number) ? age : null;
}
