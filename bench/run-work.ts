// Runs one work, and sends its rows to the parent, also when it fails.

import { Results } from './results.js';
import type { Settings } from './work.js';
import { WORKS } from './works.js';

const [name = '', settings = ''] = process.argv.slice(2);
const results = new Results();

function finish(thrown?: unknown): void {
  if (thrown !== undefined) console.error(thrown);
  const error = thrown === undefined ? undefined : String(thrown).split('\n')[0];
  process.send?.({ rows: results.rows, error }, () => process.exit());
}

process.on('uncaughtException', finish);
const work = await WORKS[name]?.();
await work?.(results, JSON.parse(settings) as Settings);
finish();
