import { exitOnSignals } from '../test/kit/process.js';

// Each node and each temporary folder has an exit listener of its own.
process.setMaxListeners(50);
exitOnSignals();
