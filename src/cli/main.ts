#!/usr/bin/env node
// The executable. Service files and images name `dist/cli/main.js`, so it stays at this path.
import { holdSignals } from './signals.js';

holdSignals();
const { runCommand } = await import('../main.js');

// A closed pipe, as in `vixy status | head -1`, must not end in a stack trace.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

const code = await runCommand(process.argv.slice(2), process.env);

// The timer lets the output drain, and then exits even if a socket or a name lookup hangs.
process.exitCode = code;
setTimeout(() => process.exit(), 500).unref();
