import { onTestFailed } from 'vitest';
import type { Program } from '../../test/kit/process.js';

/** The cause may lie long before the end, so earlier warnings and errors are printed too. */
export function printLogOnFailure(name: string, program: Program): void {
  onTestFailed(() => {
    const lines = program.output.split('\n');
    const shown = lines.filter((line, i) => i >= lines.length - 30 || /warn|error/i.test(line));
    console.error(`${name} printed:\n${shown.slice(-200).join('\n')}`);
  });
}
