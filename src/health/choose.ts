import { entryOf, heightOf, isAvailable } from './book.js';
import type { Book, Entry, Moment, Round } from './book.js';
import { isOnChain } from './heads.js';
import { lastResort } from './last-resort.js';
import type { Rules } from './rules.js';
import type { SwitchCause } from './snapshot.js';

export interface Choice {
  /** Undefined when no node may serve. */
  readonly entry: Entry | undefined;
  /** Why, should that not be the active node. */
  readonly cause: SwitchCause;
}

/**
 * Available nodes in the order of choice: best tier, highest head, the config's order. A node whose
 * last probe failed comes after them all, since it is most likely on its way out.
 */
export function rankAvailable({ entries }: Book): Entry[] {
  return entries
    .filter(isAvailable)
    .sort((a, b) => grade(a) - grade(b) || heightOf(b) - heightOf(a));
}

function grade({ silences, tier }: Entry): number {
  return (silences > 0 ? 2 : 0) + (tier === 'backup' ? 1 : 0);
}

/** Which node should be active. `closed` is the round that has just been judged, if one has. */
export function choose(book: Book, closed: Round | null, rules: Rules, at: Moment): Choice {
  const active = entryOf(book, book.active);
  const ranked = rankAvailable(book);
  const cause = causeOfLeaving(active, closed);

  const pinned = ranked.find(({ name }) => name === book.pinned);
  if (pinned) return { entry: pinned, cause: active && isAvailable(active) ? 'pin' : cause };

  if (active && isAvailable(active)) {
    const due = ranked.filter((entry) => (failbackAt(active, entry, rules) ?? Infinity) <= at.now);
    return { entry: bestOf(due, book) ?? active, cause: 'failback' };
  }
  // A removed node serves on until the nodes that replace it are judged.
  if (active?.removed && book.round && !active.drained) {
    const isResort = ranked.length === 0 && active.silences === 0 && isOnChain(book, active);
    if (active.healthy || isResort) return { entry: active, cause };
  }
  if (cause === 'startup' || cause === 'reload') {
    // Among nodes that are judged together, heights differ only by who answered last.
    const inOrder = book.entries.filter(isAvailable).sort((a, b) => grade(a) - grade(b));
    const successor = inOrder.find(({ name }) => name === active?.name);
    return { entry: successor ?? bestOf(inOrder, book) ?? lastResort(book, rules, at), cause };
  }
  return { entry: bestOf(ranked, book) ?? lastResort(book, rules, at), cause };
}

/** When traffic is due to return from `active` to `entry`; null if it is not going to. */
export function failbackAt(active: Entry, entry: Entry, { failbackDelayMs }: Rules): number | null {
  if (failbackDelayMs === null || active.tier !== 'backup' || entry.tier !== 'primary') return null;
  return isAvailable(entry) && entry.fault === null ? entry.since.now + failbackDelayMs : null;
}

/** A node that is being prepared is not dropped because a peer has pulled a block ahead. */
function bestOf(ranked: readonly Entry[], { switching }: Book): Entry | undefined {
  const [best] = ranked;
  const incoming = ranked.find(({ id }) => id === switching?.to);
  return best && incoming && grade(incoming) === grade(best) ? incoming : best;
}

function causeOfLeaving(active: Entry | undefined, closed: Round | null): SwitchCause {
  if (active === undefined) return closed?.cause ?? 'recovered';
  if (active.removed) return 'reload';
  return active.drained && active.healthy ? 'drain' : 'unhealthy';
}
