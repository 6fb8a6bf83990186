import { onTestFailed } from 'vitest';
import type { Program } from '../network/child.ts';

export function printLogOnFailure(name: string, program: Program): void {
  onTestFailed(() => console.error(`${name} printed:\n${program.output.slice(-8000)}`));
}
