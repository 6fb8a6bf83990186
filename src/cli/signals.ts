// SIGHUP and SIGUSR2 end a process that has no handler for them, and loading the daemon takes a
// moment. So the executable catches them first of all, and the daemon acts on them once it runs.

const HELD = ['SIGHUP', 'SIGUSR2'] as const;
type HeldSignal = (typeof HELD)[number];

const received = new Set<HeldSignal>();
const keep = (signal: HeldSignal): void => void received.add(signal);

export function holdSignals(): void {
  for (const signal of HELD) process.on(signal, keep);
}

/** Without `handlers`, the signals do what they do by default. */
export function releaseSignals(handlers?: Record<HeldSignal, () => void>): void {
  for (const signal of HELD) {
    if (handlers) process.on(signal, handlers[signal]);
    process.off(signal, keep);
    if (received.delete(signal)) process.kill(process.pid, signal);
  }
}
