#!/usr/bin/env node
import { runCommand } from '../main.js';

// A reader that has gone, as in `vixy status | head -1`, is no reason for a stack trace.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

const code = await runCommand(process.argv.slice(2), process.env);

// Exits once the output is out, without waiting for a socket or a name lookup that hangs.
process.exitCode = code;
setTimeout(() => process.exit(), 500).unref();
