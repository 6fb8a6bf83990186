import { expect, it } from 'vitest';
import { MemoryStore } from './memory.js';

it('tells a watcher of loaded entries once all tables hold theirs, and not of its own', () => {
  const old = new MemoryStore();
  old.table('cursors').set('a', 1);
  old.table('logs').set('b', 2);
  const store = new MemoryStore();
  const heard = [];
  store.table('cursors').watch((key, value) => heard.push([key, value, store.table('logs').size]));
  store.table('cursors').set('own', 3);
  store.load(old.contents());
  expect(heard).toEqual([['a', 1, 1]]);
});
