import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse } from 'smol-toml';
import { expect, test } from 'vitest';
import { HELP } from '../src/cli/args.js';
import { validKeys } from '../src/config/schema.js';

const root = join(import.meta.dirname, '..');
const read = (page) => readFileSync(join(root, page), 'utf8');
const pagesIn = (folder) =>
  readdirSync(join(root, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name));
const pages = [...pagesIn('.'), ...pagesIn('docs')];
const prose = (page) => read(page).replace(/^```[^]*?^```/gm, '');
const matches = (text, pattern) => [...text.matchAll(pattern)].map(([, found]) => found);

function anchorsOf(page) {
  return matches(prose(page), /^#+ (.*)/gm).map((title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test.each(pages)('each link in %s leads to a file and a heading', (page) => {
  const broken = matches(prose(page), /\]\((?!https?:)([^)]+)\)/g).filter((link) => {
    const [path, anchor] = link.split('#');
    const target = path === '' ? page : join(dirname(page), path);
    return !existsSync(join(root, target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken).toEqual([]);
});

test('the TOML in the manual parses, and has only keys that exist', () => {
  const blocks = pages.flatMap((page) => matches(read(page), /^```toml\n([^]*?)^```/gm));
  expect(blocks.length).toBeGreaterThan(3);
  for (const block of blocks) {
    parse(block);
    for (const table of block.split(/^(?=\[)/m)) {
      const header = /^\[\S+/.exec(table)?.[0] ?? '';
      const known = validKeys.get(header);
      for (const key of matches(table, /^(\w+) =/gm)) expect(known, header).toContain(key);
    }
  }
});

test('the reference lists exactly the commands that the help text does', () => {
  const listed = matches(read('docs/commands.md'), /^\| `vixy (\w+)/gm);
  expect(new Set(listed)).toEqual(new Set(matches(HELP, /^ {2}vixy (\w+)/gm)));
});
