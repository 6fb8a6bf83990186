import { entryOf, type Book, type Entry, type Moment } from '../health/book.js';
import { isOnChain, weighHeads } from '../health/heads.js';

/** The nodes whose latest head was judged in the step from `old` to `book`, and is believed. */
export function newHeads(old: Book, book: Book, at: Moment): Entry[] {
  const { outlier } = weighHeads(book, at);
  return book.entries.filter((entry) => {
    const was = entryOf(old, entry.id);
    const isNews = entry.judged && (!was?.judged || was.report !== entry.report);
    return isNews && entry.silences === 0 && isOnChain(book, entry) && entry.id !== outlier?.id;
  });
}
