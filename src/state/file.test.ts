import {
  appendFileSync,
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import { tempFolder } from '../../test/kit/process.js';
import { until } from '../../test/kit/until.js';
import { startApp } from '../app.fixture.js';
import { Journal } from './journal.js';
import { MemoryStore } from './memory.js';

afterEach(() => vi.restoreAllMocks());

function disk() {
  const folder = tempFolder();
  onTestFinished(folder.remove);
  const path = join(folder.path, 'state');
  const warnings = [];
  const warn = (_, message) => warnings.push(message);
  async function open({ at = path, from = null, clock = undefined } = {}) {
    const store = new MemoryStore({ clock, log: { debug() {}, info() {}, warn, error: warn } });
    onTestFinished(() => store.close());
    if (from) store.load(from.contents());
    await store.openFile(at, { restore: from === null });
    return store;
  }
  async function write(entries, at = path) {
    const store = await open({ at });
    for (const [key, value] of Object.entries(entries)) {
      store.table('t').set(key, value);
      await store.saved();
    }
    await store.close();
  }
  /** What a process would find if this one were killed now. */
  async function afterCrash() {
    copyFileSync(path, `${path}-copy`);
    const store = await open({ at: `${path}-copy` });
    await store.close();
    return entriesOf(store);
  }
  const setAside = () =>
    readdirSync(folder.path)
      .filter((name) => name.includes('.set-aside-'))
      .map((name) => readFileSync(join(folder.path, name), 'utf8'));
  return { path, warnings, open, write, afterCrash, setAside };
}

const entriesOf = (store) => Object.fromEntries(store.table('t').entries());

describe('the state file', () => {
  it('holds each change and deletion once it is saved', async () => {
    const { open, afterCrash } = disk();
    const store = await open();
    store.table('t').set('a', { text: 'two\nlines, é' });
    store.table('t').set('b', 2);
    await store.saved();
    store.table('t').delete('b');
    await store.saved();
    expect(await afterCrash()).toEqual({ a: { text: 'two\nlines, é' } });
  });

  it('gets at an orderly end what nobody has waited for', async () => {
    const { open } = disk();
    const store = await open();
    store.table('t').set('a', 1);
    store.beforeLeaving(() => store.table('t').set('last', 2));
    await store.close();
    expect(entriesOf(await open())).toEqual({ a: 1, last: 2 });
  });

  it('is private, in a folder that it makes private, also if it was found open', async () => {
    const { path, write } = disk();
    const inner = join(path, 'state');
    await write({ a: 1 }, inner);
    writeFileSync(`${inner}-open`, readFileSync(inner), { mode: 0o644 });
    await write({}, `${inner}-open`);
    const modes = [path, inner, `${inner}-open`].map((one) => statSync(one).mode & 0o777);
    expect(modes).toEqual([0o700, 0o600, 0o600]);
  });

  it('stays short while the same keys change, and loses nothing meanwhile', async () => {
    const { path, open, afterCrash } = disk();
    const store = await open();
    for (let i = 0; i < 100; i++) {
      store.table('t').set('long', `${i}`.padEnd(100_000));
      store.table('t').set(`key-${i}`, i);
      await store.saved();
    }
    await until(() => statSync(path).size < 2_000_000);
    expect(await afterCrash()).toEqual(entriesOf(store));
  });

  it('loses only an unfinished last line, and goes on after it', async () => {
    const { path, open, write, warnings } = disk();
    await write({ a: 1 });
    appendFileSync(path, `12345678 [["t","b",1,"${'x'.repeat(500)}`);
    await write({ c: 3 });
    expect([entriesOf(await open()), warnings]).toEqual([{ a: 1, c: 3 }, []]);
  });

  it('is made again when it has been deleted', async () => {
    const { path, open, afterCrash } = disk();
    const store = await open();
    store.table('t').set('a', 1);
    await store.saved();
    rmSync(path);
    store.table('t').set('b', 2);
    await expect.poll(afterCrash, { timeout: 30_000 }).toEqual({ a: 1, b: 2 });
  });

  it('is refused to a second process until the first has let go', async () => {
    const { open } = disk();
    const first = await open();
    await expect(open()).rejects.toThrow('another vixy is using the state file');
    await first.close();
    expect((await open()).file.problem).toBe(null);
  });
});

describe('a file that cannot be used is set aside whole:', () => {
  it.each([
    ['a changed byte', (text) => text.replace('first', 'fjrst'), 'it is damaged in line 3'],
    ['a changed last line', (text) => text.replace('second', 'sec0nd'), 'it is damaged in line 4'],
    ['a cut first part', (text) => text.slice(0, 25), 'its end is missing'],
    ['some other file', () => '[server]\n', 'is not a state file'],
    ['a newer format', (text) => text.replace('format 1', 'format 2'), 'it has format 2'],
  ])('%s', async (_, spoil, reason) => {
    const { path, open, write, afterCrash, setAside, warnings } = disk();
    await write({ a: 'first', b: 'second' });
    const spoiled = spoil(readFileSync(path, 'utf8'));
    writeFileSync(path, spoiled);
    const store = await open();
    store.table('t').set('c', 3);
    await store.saved();
    expect([setAside(), store.file.setAside]).toEqual([[spoiled], 1]);
    expect(warnings).toEqual([expect.stringContaining(reason)]);
    expect(await afterCrash()).toEqual({ c: 3 });
  });

  it('two in one second', async () => {
    const { path, write, setAside } = disk();
    for (const text of ['one', 'two', 'three']) {
      writeFileSync(path, text);
      await write({});
    }
    expect(setAside().sort()).toEqual(['one', 'three', 'two']);
  });

  it('one of another chain, of which only what has changed since stays', async () => {
    const { open, write, afterCrash, setAside } = disk();
    await write({ a: 'foreign', b: 'foreign' });
    const store = await open();
    store.table('t').set('b', 'own');
    store.setAside('it is of chain 1');
    await store.saved();
    expect(setAside()).toEqual([expect.stringContaining('foreign')]);
    expect(await afterCrash()).toEqual({ b: 'own' });
  });

  it("another's file that a restart is pointed at, but not the one that was handed over", async () => {
    const { path, open, write, setAside } = disk();
    await write({ a: 'another' }, `${path}-2`);
    const first = await open();
    await first.releaseFile();
    const second = await open({ from: first });
    expect(setAside()).toEqual([]);
    await second.releaseFile();
    await open({ from: second, at: `${path}-2` });
    expect(setAside()).toEqual([expect.stringContaining('another')]);
  });
});

describe('a disk that fails', () => {
  it('is one warning while it is full, and the file then catches up', async () => {
    const { open, afterCrash, warnings } = disk();
    const store = await open();
    const full = Object.assign(new Error('write failed'), { code: 'ENOSPC' });
    const append = vi.spyOn(Journal.prototype, 'append').mockRejectedValue(full);
    store.table('t').set('a', 1);
    await store.saved();
    store.table('t').set('b', 2);
    await until(() => append.mock.calls.length > 1);
    expect(store.file.problem).toBe('the disk is full');
    expect(warnings).toEqual([expect.stringMatching(/would lose changes: the disk is full$/)]);
    append.mockRestore();
    await until(() => store.file.problem === null);
    expect(await afterCrash()).toEqual({ a: 1, b: 2 });
  });

  it('still gets each change while a sync hangs, for a process that is killed', async () => {
    const { path, open } = disk();
    const clock = new VirtualClock();
    const store = await open({ clock });
    let mend;
    vi.spyOn(Journal.prototype, 'sync').mockReturnValue(new Promise((resolve) => (mend = resolve)));
    onTestFinished(() => mend());
    for (const key of ['first', 'second', 'third']) {
      store.table('t').set(key, true);
      await clock.pass(2100);
      await until(() => readFileSync(path, 'utf8').includes(key));
    }
    expect(store.file.problem).toBe('the disk has taken over 2000 ms');
  });

  it('does not stop the start, and a folder at the path is left alone', async () => {
    const { path, open, setAside } = disk();
    mkdirSync(path);
    expect((await open()).file.problem).toBe('it is a folder or a device; name a file');
    expect(setAside()).toEqual([]);
  });

  const call = (method, ...params) => ({ jsonrpc: '2.0', id: 1, method, params });
  const TRANSACTION = `0xf85f800182520894${'11'.repeat(20)}808025a0${'22'.repeat(32)}a0${'33'.repeat(32)}`;

  it.each([
    [
      'el',
      [call('eth_blockNumber'), call('eth_call'), call('eth_sendRawTransaction', TRANSACTION)],
    ],
    ['cl', ['/eth/v1/beacon/headers/head', '/eth/v1/validator/attestation_data?slot=100']],
  ])('delays no %s request while it hangs, and a drain only once', async (layer, messages) => {
    const { open } = disk();
    const clock = new VirtualClock();
    const store = await open({ clock });
    let mend;
    const hang = new Promise((resolve) => (mend = resolve));
    const { append } = Journal.prototype;
    vi.spyOn(Journal.prototype, 'append').mockImplementation(async function (changes) {
      await hang;
      return append.call(this, changes);
    });
    const proxy = await startApp(layer, ['a', 'b'], '', undefined, { clock, store, warmUpMs: 100 });
    onTestFinished(() => mend());

    const drained = vi.fn();
    void proxy.pool.drain('b', false).then(drained);
    for (const message of messages) {
      expect(await proxy.ask(message)).toMatchObject({ status: 200, ms: 5 });
    }
    expect([drained.mock.calls, store.file.problem]).toEqual([[], null]);
    await clock.pass(2000);
    expect(drained).toHaveBeenCalled();
    expect(store.file.problem).toBe('the disk has taken over 2000 ms');
    void proxy.pool.undrain('b').then(drained);
    await clock.pass(0);
    expect(drained).toHaveBeenCalledTimes(2);
  });
});
