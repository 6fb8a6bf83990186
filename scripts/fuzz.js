// Runs every property test on random input, all at the same time.
// Usage: npm run fuzz -- [seconds, default 600] [part of a file name]
import { spawn } from 'node:child_process';
import { once, setMaxListeners } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const args = process.argv.slice(2);
const seconds = args.length > 0 && !Number.isNaN(Number(args[0])) ? Number(args.shift()) : 600;
const [filter = '', ...extra] = args;

const all = readdirSync(join(root, 'src'), { recursive: true })
  .filter((name) => name.endsWith('.fuzz.test.ts'))
  .map((name) => join('src', name))
  .sort();
const files = all.filter((file) => file.includes(filter));

if (!(seconds > 0 && Number.isFinite(seconds)) || extra.length > 0) {
  refuse('usage: npm run fuzz -- [seconds, above 0] [part of a file name]');
}
if (files.length === 0) refuse(`no fuzz test has "${filter}" in its name:\n  ${all.join('\n  ')}`);

const stop = new AbortController();
setMaxListeners(files.length, stop.signal);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort());

console.log(`Fuzzing ${files.length} file(s), ${seconds} s for each property`);
const passed = (await Promise.all(files.map(fuzz))).filter(Boolean).length;
console.log(`${passed} of ${files.length} passed`);
process.exitCode = passed === files.length ? 0 : 1;

async function fuzz(file) {
  const started = Date.now();
  // Threads, so that ending the one process ends its test too.
  const child = spawn(
    process.execPath,
    [join(root, 'node_modules/vitest/vitest.mjs'), 'run', '--pool=threads', file],
    { cwd: root, env: { ...process.env, FUZZ_SECONDS: String(seconds), NO_COLOR: '1' } },
  );
  stop.signal.addEventListener('abort', () => child.kill('SIGKILL'));
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => (output = (output + text).slice(-100_000)));
  }
  const [code] = await once(child, 'close');
  const verdict = code === 0 ? 'ok' : stop.signal.aborted ? 'stopped' : 'FAILED';
  console.log(`${verdict.padEnd(8)}${file} (${Math.round((Date.now() - started) / 1000)} s)`);
  if (verdict === 'FAILED') console.log(output);
  return code === 0;
}

function refuse(message) {
  console.error(message);
  process.exit(2);
}
