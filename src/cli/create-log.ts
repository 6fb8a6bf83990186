import { pino } from 'pino';
import type { Log } from '../lib/log.js';
import { printableLines } from './printable.js';

export type LogFormat = 'json' | 'pretty';

interface Entry {
  readonly time: string;
  readonly level: string;
  readonly msg?: string;
  readonly layer?: string;
  readonly node?: string | null;
  readonly stack?: string;
  readonly err?: { readonly stack?: string };
}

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

/** The message is a whole sentence, so most fields are left to the JSON form. */
function pretty(line: string): string {
  const { time, level, msg = '', layer, node, err, stack = err?.stack } = JSON.parse(line) as Entry;
  const where = layer === undefined ? '' : `${layer}: `;
  const who = node && !msg.includes(node) ? ` (node ${node})` : '';
  const text = `${where}${msg}${who}${stack ? `\n${stack}` : ''}`;
  return `${time} ${level.toUpperCase().padEnd(5)} ${printableLines(text)}\n`;
}
