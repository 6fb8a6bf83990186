import { readFileSync } from 'node:fs';
import { parse } from 'smol-toml';
import { describe, expect, test } from 'vitest';
import { parseConfig } from './load.js';
import { EL_NODE } from './problems.fixture.js';
import { tieredSchema, validKeys } from './schema.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const example = read('config.example.toml');
const docs = read('docs/configuration.md');
const env = { KEY: 'key', VIXY_ADMIN_TOKEN: 'token', API_KEY: 'key', INDEXER_TOKEN: 'indexer' };

/** The tables that hold settings, and not just other tables. */
const headers = [...validKeys.keys()].filter((header) => header !== '' && header !== '[cl]');
const defaults = tieredSchema.parse({
  server: { clients: [{ name: 'a', token: 't' }] },
  el: { primary: [{ name: 'a', http_url: 'http://h' }] },
  cl: { primary: [{ name: 'a', url: 'http://h' }] },
});

function defaultsOf(header) {
  const name = /\w+/.exec(header)[0];
  if (header === '[[server.clients]]') return { ...defaults.server.clients[0], token: undefined };
  if (header === '[server]') return { ...defaults.server, clients: [] };
  return header.startsWith('[[') ? defaults[name].primary[0] : defaults[name];
}

describe('docs/configuration.md', () => {
  function rowsUnder(header) {
    const section = docs
      .split(/^#+ /m)
      .find((part) => part.split('\n')[0].includes(`\`${header}\``));
    return [...section.matchAll(/^\| (`.+?) *\|(.*?)\|/gm)].flatMap(([, keys, value]) =>
      keys.split(', ').map((key) => [key.replaceAll('`', ''), value.trim().replaceAll('`', '')]),
    );
  }

  test.each(headers)('lists exactly the keys of %s', (header) => {
    const documented = rowsUnder(header).map(([key]) => key);
    expect(documented.sort()).toEqual(validKeys.get(header).toSorted());
  });

  test.each(headers)('gives the real defaults of %s', (header) => {
    const ownTests = ['listen', 'name', 'http_url', 'url', 'primary', 'backup'];
    for (const [key, value] of rowsUnder(header).filter(([key]) => !ownTests.includes(key))) {
      const documented = value === '' ? undefined : parse(`value = ${value}`).value;
      expect(documented, key).toEqual(defaultsOf(header)[key]);
    }
  });

  test('opens with a config that loads', () => {
    const { el, cl } = parseConfig(/```toml\n([^`]*)/.exec(docs)[1], 'docs', env);
    expect([...el.nodes, ...cl.nodes]).toHaveLength(3);
  });
});

describe('config.example.toml', () => {
  const explained = headers.filter((header) => !/backup|cl\./.test(header));

  test.each(explained)('explains every key of %s', (header) => {
    const section = example.split(/^(?:# )?(?=\[)/m).find((part) => part.startsWith(header));
    const keys = [...section.matchAll(/^(?:# )?(\w+) = .* # \S/gm)].map(([, key]) => key);
    const wanted = validKeys.get(header).filter((key) => !/^(primary|backup|clients)$/.test(key));
    expect(keys.sort()).toEqual(wanted.toSorted());
  });

  test('loads with no environment, and shows the defaults', () => {
    const withoutNodes = (config) => ({ ...config, el: { ...config.el, nodes: [] }, cl: null });
    expect(withoutNodes(parseConfig(example, 'example', {}))).toEqual(
      withoutNodes(parseConfig(EL_NODE, 'minimal', {})),
    );
  });

  test('loads with its optional keys turned on', () => {
    const text = example.replace(/^# (?=\w+ = |\[\[)/gm, '').replace(/^listen = .*/gm, '');
    const config = parseConfig(text, 'example', env);
    expect(config).toMatchObject({ admin: { token: 'token' }, el: { chainId: 1n } });
  });
});
