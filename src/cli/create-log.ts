import { pino } from 'pino';
import type { Log } from '../runtime/log.js';
import { printableLines } from './printable.js';

export type LogFormat = 'json' | 'pretty';

/** Every line passes `redact` on its way out, whatever wrote it. */
export function createLog(level: string, format: LogFormat, redact: (text: string) => string): Log {
  const options = {
    level,
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  return pino(options, {
    write: (line) => process.stdout.write(redact(format === 'json' ? line : pretty(line))),
  });
}

/** The message is a whole sentence, so the fields are left to the JSON form. */
function pretty(line: string): string {
  const { time, level, layer, msg } = JSON.parse(line) as Record<string, string | undefined>;
  const where = layer === undefined ? '' : `${layer}: `;
  return `${time} ${level?.toUpperCase().padEnd(5)} ${where}${printableLines(msg ?? '')}\n`;
}
