import type { Read } from './read-json.js';

const QUICK_TRIES = 3;
const SLOW_EVERY = 10;

/**
 * Something that a probe asks until the node has told it. A node that cannot tell is asked only at
 * every tenth probe, because each call may be metered.
 */
export class Fact<T> {
  /** The latest that the node told, also while it is being asked again. */
  value: T | null = null;
  private wanted = true;
  private tries = 0;
  private probesToSkip = 0;

  askAgain(): void {
    this.wanted = true;
    this.tries = 0;
    this.probesToSkip = 0;
  }

  /** Call once in each probe. `interpret` gives null for an answer that makes no sense. */
  async learn(ask: () => Promise<Read>, interpret: (value: unknown) => T | null): Promise<void> {
    if (!this.wanted || this.probesToSkip-- > 0) return;
    const read = await ask();
    const value = read.ok ? interpret(read.value) : null;
    if (value !== null) {
      this.value = value;
      this.wanted = false;
    } else if (read.ok || !read.passing || ++this.tries >= QUICK_TRIES) {
      this.probesToSkip = SLOW_EVERY - 1;
    }
  }
}
