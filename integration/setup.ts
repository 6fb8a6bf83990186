import { exitOnSignals } from './network/exit-on-signals.ts';

// Each node and each temporary folder has an exit listener of its own.
process.setMaxListeners(50);
exitOnSignals();
