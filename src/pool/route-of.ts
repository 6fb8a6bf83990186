import type { Book } from '../health/book.js';
import { rankAvailable } from '../health/choose.js';
import type { Node, Route } from './pool.js';

/** Where the book sends traffic: `old` itself, if that is still so. */
export function routeOf(
  book: Book,
  nodes: ReadonlyMap<number, Node>,
  downReason: string,
  old: Route,
): Route {
  const active = book.active === null ? undefined : nodes.get(book.active);
  const isWaiting = active
    ? book.switching?.planned === false
    : book.entries.some((entry) => !entry.judged);
  if (isWaiting) return old.state === 'waiting' ? old : { state: 'waiting' };
  if (active === undefined) {
    const isSame = old.state === 'down' && old.reason === downReason;
    return isSame ? old : { state: 'down', reason: downReason };
  }
  const others = rankAvailable(book).flatMap(({ id }) => nodes.get(id) ?? []);
  const order = [active, ...others.filter((node) => node !== active)];
  const isSame =
    old.state === 'serving' &&
    old.nodes.length === order.length &&
    old.nodes.every((node, i) => node === order[i]);
  return isSame ? old : { state: 'serving', active, nodes: order };
}
