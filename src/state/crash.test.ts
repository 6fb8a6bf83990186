import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { Child, tempFolder } from '../../test/kit/process.js';
import { MemoryStore } from './memory.js';

const KILLS = Number(process.env.KILLS ?? 200);
const KEYS = 20;

// Three writers each count up. A step sets one key and deletes an older one, and is printed once it
// is saved. The padding makes the file be written anew every few steps.
const WRITER = `
  import { writeSync } from 'node:fs';
  import { MemoryStore } from '${new URL('../../dist/state/memory.js', import.meta.url).href}';
  const store = new MemoryStore();
  writeSync(1, 'opening\\n');
  await store.openFile(process.argv[1], { restore: true });
  for (const name of ['a', 'b', 'c']) void count(name, store.table(name));
  async function count(name, table) {
    for (let step = Math.max(0, ...[...table.entries()].map(([, step]) => step)) + 1; ; step++) {
      store.table('padding').set(name, 'x'.repeat(Math.random() * 150_000));
      table.set(String(step), step);
      for (const [key, old] of table.entries()) if (old <= step - ${KEYS}) table.delete(key);
      await store.saved();
      if (store.file.problem === null) writeSync(1, name + ' ' + step + '\\n');
    }
  }`;

it(
  `opens with every saved change after each of ${KILLS} kills`,
  { timeout: KILLS * 3000 },
  async () => {
    const folder = tempFolder();
    onTestFinished(folder.remove);
    const path = join(folder.path, 'state');
    const saved = { a: 0, b: 0, c: 0 };
    for (let kill = 0; kill < KILLS; kill++) {
      const child = new Child(process.execPath, ['--input-type=module', '-e', WRITER, path]);
      // Every fourth is killed while it opens the file, and the others while they write.
      const cue = kill % 4 === 0 ? 'opening' : '\na ';
      let timer;
      child.process.stdout.on('data', () => {
        if (!child.stdout.includes(cue)) return;
        timer ??= setTimeout(() => child.signal('SIGKILL'), Math.random() * 40);
      });
      await child.exited;
      expect([child.exit, child.stderr]).toEqual(['SIGKILL', '']);
      for (const [, name, step] of child.stdout.matchAll(/^(\w) (\d+)$/gm)) saved[name] = +step;

      const store = new MemoryStore();
      await store.openFile(path, { restore: true });
      expect(store.file).toMatchObject({ problem: null, setAside: 0 });
      await store.close();
      for (const [name, step] of Object.entries(saved)) {
        const steps = [...store.table(name).entries()].map(([, value]) => value);
        // The step after the last saved one may be there too, and may have deleted the oldest.
        const newest = Math.max(step, ...steps);
        const owed = Array.from({ length: KEYS - 1 }, (_, i) => newest - i).filter((n) => n > 0);
        expect(steps).toEqual(expect.arrayContaining(owed));
        expect(steps.filter((one) => one <= step - KEYS)).toEqual([]);
      }
    }
    expect(Math.min(...Object.values(saved))).toBeGreaterThan(KILLS / 2);
  },
);
