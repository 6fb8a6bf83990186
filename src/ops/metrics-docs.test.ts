import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { finish, serveOps, view } from './ops.fixture.js';

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const docs = read('docs/metrics.md');

async function setUp() {
  const ops = await serveOps();
  ops.el.show([view('a', { active: true })]);
  ops.cl.show([view('c', { active: true })]);
  ops.el.emit({ kind: 'switch', from: null, to: 'a', cause: 'startup', message: '' });
  ops.el.emit({ kind: 'health', node: 'a', healthy: true, cause: 'ok', message: '' });
  finish(ops, 1, { result: 'failed' });
  ops.routes.reloaded({ ok: false, message: '' });
  return ops;
}

test('the docs list exactly the metrics that exist, with their types and labels', async () => {
  const text = await (await setUp()).metrics.render();
  const served = [...text.matchAll(/^# TYPE (vixy_\w+) (\w+)/gm)].map(([, name, type]) => {
    const sample = new RegExp(`^${name}(_count)?[{ ].*`, 'm').exec(text)?.[0] ?? '';
    return [name, type, ...(sample.match(/\w+(?==")/g) ?? [])].join(' ');
  });
  const listed = [...docs.matchAll(/^\| `(vixy_\w+)` +\| (\w+) +\|([^|]*)\|/gm)].map(
    ([, name, type, labels]) => [name, type, ...(labels.match(/\w+/g) ?? [])].join(' '),
  );
  expect(served.length).toBeGreaterThan(40);
  expect(listed.sort()).toEqual(served.sort());
});

test('the docs name every value of a fixed label, and every process metric', async () => {
  const text = await (await setUp()).metrics.render();
  const values = [
    ...text.matchAll(/^vixy_.*\b(?:cause|reason|status|direction|kind|outcome|result)="(\w+)"/gm),
  ];
  const names = [...text.matchAll(/^# TYPE (?!vixy_)(\w+)/gm)];
  const origins = [...text.matchAll(/\borigin="(\w+)"/g)];
  const words = [...values, ...origins, ...names].map(([, word]) => word);
  expect(words).toEqual(expect.arrayContaining(['failback', 'process_cpu_seconds_total']));
  expect(words.filter((word) => !docs.includes(`\`${word}\``))).toEqual([]);
});

test('the docs name every field of /status', async () => {
  const fields = (value: unknown): string[] =>
    Object.entries(typeof value === 'object' ? (value ?? {}) : {}).flatMap(([key, item]) => [
      ...(Array.isArray(value) ? [] : [key]),
      ...fields(item),
    ]);
  const served = fields(await (await setUp()).json('/status'));
  expect(served).toEqual(expect.arrayContaining(['health_ok', 'needs_restart', 'from']));
  expect(served.filter((field) => !docs.includes(`\`${field}\``))).toEqual([]);
});
