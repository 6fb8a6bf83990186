export interface ListNode<T> {
  value: T | null;
  previous: ListNode<T> | null;
  next: ListNode<T> | null;
}

/**
 * Values in order of arrival, for those that come and go with each request. A long-lived Set would
 * do, but its discarded tables keep every value alive until the next full collection.
 */
export class LinkedList<T> {
  size = 0;
  private first: ListNode<T> | null = null;
  private last: ListNode<T> | null = null;

  append(value: T): ListNode<T> {
    const node: ListNode<T> = { value, previous: this.last, next: null };
    if (this.last === null) this.first = node;
    else this.last.next = node;
    this.last = node;
    this.size++;
    return node;
  }

  /** False if it was removed before. */
  remove(node: ListNode<T>): boolean {
    const { value, previous, next } = node;
    if (value === null) return false;
    if (previous === null) this.first = next;
    else previous.next = next;
    if (next === null) this.last = previous;
    else next.previous = previous;
    node.value = node.previous = node.next = null;
    this.size--;
    return true;
  }

  /** Removes the oldest value and gives it. */
  shift(): T | null {
    const { first } = this;
    if (first === null) return null;
    const { value } = first;
    this.remove(first);
    return value;
  }

  /** A copy, so values may be removed while it is gone through. */
  toArray(): T[] {
    const values: T[] = [];
    for (let node = this.first; node !== null; node = node.next) values.push(node.value as T);
    return values;
  }
}
