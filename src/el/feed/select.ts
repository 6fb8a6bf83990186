// Finds the logs that a cursor wants in a list, mostly one block's. The list is indexed by address and
// by each topic, when a cursor first asks by it, and the rarest term of the criteria picks the logs
// that are looked at. So a cursor costs about as much as it gets, however full the block is.

import type { FeedLog } from './blocks.js';
import { matches, type Criteria } from './criteria.js';

export type Logs = readonly FeedLog[];

/** For each value of one field, the places of the logs that have it. */
type Places = Map<string, number[]>;

/** For each list, an index of the address and of each topic. It goes when the list does. */
const indexes = new WeakMap<Logs, (Places | undefined)[]>();
const NONE: Logs = [];

export function selectLogs(logs: Logs, criteria: Criteria): Logs {
  return candidates(logs, criteria).filter((log) => matches(criteria, log));
}

/** Every log that matches, and maybe others, in the list's order. */
export function candidates(logs: Logs, { addresses, topics }: Criteria): Logs {
  let best: number[][] | null = null;
  let fewest = logs.length;
  for (let field = 0; field <= topics.length && fewest > 0; field++) {
    const values = field === 0 ? addresses : topics[field - 1];
    // With more values than logs, it is quicker to look at each log.
    if (!values || values.size > fewest) continue;
    const index = indexOf(logs, field);
    const found: number[][] = [];
    let count = 0;
    for (const value of values) {
      const places = index.get(value);
      if (places === undefined) continue;
      found.push(places);
      count += places.length;
    }
    if (count < fewest) [best, fewest] = [found, count];
  }
  if (fewest === 0) return NONE;
  if (best === null) return logs;
  const places = (best.length === 1 && best[0]) || best.flat().sort((a, b) => a - b);
  return places.map((place) => logs[place]).filter((log) => log !== undefined);
}

/** Field 0 is the address, and the topics follow. */
function indexOf(logs: Logs, field: number): Places {
  let fields = indexes.get(logs);
  if (fields === undefined) indexes.set(logs, (fields = []));
  const known = fields[field];
  if (known !== undefined) return known;
  const index: Places = new Map();
  logs.forEach(({ address, topics }, place) => {
    const value = field === 0 ? address : topics[field - 1];
    if (value === undefined) return;
    const places = index.get(value);
    if (places === undefined) index.set(value, [place]);
    else places.push(place);
  });
  return (fields[field] = index);
}
