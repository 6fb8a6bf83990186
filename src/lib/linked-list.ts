/** A member's place in a line. Only the line reads or writes it. */
export interface ListNode<T> {
  value: T | null;
  previous: ListNode<T> | null;
  next: ListNode<T> | null;
}

/**
 * Members in order of arrival, for those that come and go with each request. A long-lived Set would
 * do, but its discarded tables keep every member alive until the next full collection.
 */
export class LinkedList<T> {
  size = 0;
  private first: ListNode<T> | null = null;
  private last: ListNode<T> | null = null;

  append(member: T): ListNode<T> {
    const spot: ListNode<T> = { value: member, previous: this.last, next: null };
    if (this.last === null) this.first = spot;
    else this.last.next = spot;
    this.last = spot;
    this.size++;
    return spot;
  }

  /** False if it has left already. */
  remove(spot: ListNode<T>): boolean {
    const { value: member, previous: ahead, next: behind } = spot;
    if (member === null) return false;
    if (ahead === null) this.first = behind;
    else ahead.next = behind;
    if (behind === null) this.last = ahead;
    else behind.previous = ahead;
    spot.value = spot.previous = spot.next = null;
    this.size--;
    return true;
  }

  /** A copy, so members may leave while it is gone through. */
  toArray(): T[] {
    const members: T[] = [];
    for (let spot = this.first; spot !== null; spot = spot.next) members.push(spot.value as T);
    return members;
  }
}
