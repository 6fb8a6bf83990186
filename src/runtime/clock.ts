export interface Timer {
  cancel(): void;
}

/** All time in the core comes from here, so that the simulation can replace it. */
export interface Clock {
  /** Milliseconds that never run backwards; for durations. */
  now(): number;
  /** Milliseconds since 1970; for display, and to compare with a block's timestamp. */
  wall(): number;
  after(ms: number, action: () => void): Timer;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  wall: () => Date.now(),
  after(ms, action) {
    const timeout = setTimeout(action, ms);
    return { cancel: () => clearTimeout(timeout) };
  },
};
