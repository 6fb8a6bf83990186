import { heightOf, type Book, type Entry, type Moment } from './book.js';
import { weighHeads } from './heads.js';
import type { Rules } from './rules.js';

/** The node that serves when none is healthy, if any may. A drained node never does. */
export function lastResort(book: Book, rules: Rules, at: Moment): Entry | undefined {
  if (rules.layer === 'el' && !rules.serveStale) return undefined;
  // Highest head first, then the config's order.
  const candidates = weighHeads(book, at).believed.filter((entry) => !entry.drained);
  const answering = candidates.filter((entry) => entry.silences === 0);
  const best = answering.find((entry) => rules.serveStale || entry.lag === 0);

  // The serving node is left by the same margins as a healthy one, or two would trade places at
  // every block.
  const serving = candidates.find((entry) => entry.id === book.active);
  if (serving === undefined || serving.silences >= rules.maxFailures) return best;
  const lag = rules.serveStale ? heightOf(best ?? serving) - heightOf(serving) : serving.lag;
  return lag <= rules.maxLag ? serving : best;
}
