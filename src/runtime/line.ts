/** A member's place in a line. Only the line reads or writes it. */
export interface Spot<T> {
  member: T | null;
  ahead: Spot<T> | null;
  behind: Spot<T> | null;
}

/**
 * Members in order of arrival, for those that come and go with each request. A long-lived Set would
 * do, but its discarded tables keep every member alive until the next full collection.
 */
export class Line<T> {
  size = 0;
  private first: Spot<T> | null = null;
  private last: Spot<T> | null = null;

  join(member: T): Spot<T> {
    const spot: Spot<T> = { member, ahead: this.last, behind: null };
    if (this.last === null) this.first = spot;
    else this.last.behind = spot;
    this.last = spot;
    this.size++;
    return spot;
  }

  /** False if it has left already. */
  leave(spot: Spot<T>): boolean {
    const { member, ahead, behind } = spot;
    if (member === null) return false;
    if (ahead === null) this.first = behind;
    else ahead.behind = behind;
    if (behind === null) this.last = ahead;
    else behind.ahead = ahead;
    spot.member = spot.ahead = spot.behind = null;
    this.size--;
    return true;
  }

  /** A copy, so members may leave while it is gone through. */
  members(): T[] {
    const members: T[] = [];
    for (let spot = this.first; spot !== null; spot = spot.behind) members.push(spot.member as T);
    return members;
  }
}
