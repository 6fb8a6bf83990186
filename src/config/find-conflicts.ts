import { isTable, type Table } from './is-table.js';
import type { KeyPath, Problem } from './problem.js';

interface NodeEntry {
  readonly path: KeyPath;
  readonly node: Table;
}

/**
 * The problems that lie between keys. They are looked for in the file as written, so that they are
 * reported together with those of single keys, and not only once those are mended.
 */
export function findConflicts(file: Table, lineOf: (path: KeyPath) => number | null): Problem[] {
  return [
    ...listenConflicts(file),
    ...sharedToken(file),
    ...['el', 'cl'].flatMap((layer) => {
      const nodes = nodesOf(file, layer);
      return [
        ...missingPrimary(file, layer),
        ...repeatedNames(nodes, lineOf),
        ...nodes.flatMap(doubleAuthorization),
      ];
    }),
  ];
}

function tableAt(file: Table, key: string): Table {
  const table = file[key];
  return isTable(table) ? table : {};
}

function listenConflicts(file: Table): Problem[] {
  const problems: Problem[] = [];
  for (const name of ['server', 'metrics']) {
    const { listen, host, port } = tableAt(file, name);
    if (listen !== undefined && (host !== undefined || port !== undefined)) {
      const message = 'cannot be combined with host or port; keep either listen or those';
      problems.push({ path: [name, 'listen'], message });
    } else if (name === 'metrics' && host !== undefined && port === undefined) {
      const message = 'needs a port; add one, or remove host to serve /metrics on the main port';
      problems.push({ path: [name, 'host'], message });
    }
  }
  return problems;
}

function sharedToken(file: Table): Problem[] {
  const { token } = tableAt(file, 'admin');
  const { tokens } = tableAt(file, 'server');
  if (!token || !Array.isArray(tokens) || !tokens.includes(token)) return [];
  const message =
    'is also in server.tokens, so clients could drain nodes; give it a value of its own';
  return [{ path: ['admin', 'token'], message }];
}

function nodesOf(file: Table, layer: string): NodeEntry[] {
  const entries = (list: unknown, path: KeyPath): NodeEntry[] =>
    Array.isArray(list)
      ? list.flatMap((node, index) => (isTable(node) ? [{ path: [...path, index], node }] : []))
      : [];
  const { primary, backup } = tableAt(file, layer);
  return [
    ...entries(file[layer], [layer]),
    ...entries(primary, [layer, 'primary']),
    ...entries(backup, [layer, 'backup']),
  ];
}

function missingPrimary(file: Table, layer: string): Problem[] {
  const { primary = [], backup = [] } = tableAt(file, layer);
  const isEmpty = (list: unknown): boolean => Array.isArray(list) && list.length === 0;
  if (!isEmpty(primary) || isEmpty(backup)) return [];
  const message = `there is a backup but no primary; make one node a [[${layer}.primary]]`;
  return [{ path: [layer, 'backup'], message }];
}

function repeatedNames(
  nodes: readonly NodeEntry[],
  lineOf: (path: KeyPath) => number | null,
): Problem[] {
  const firsts = new Map<string, KeyPath>();
  return nodes.flatMap(({ path, node }) => {
    const name = typeof node.name === 'string' ? node.name.trim() : '';
    if (name === '') return [];
    const first = firsts.get(name);
    if (first === undefined) {
      firsts.set(name, [...path, 'name']);
      return [];
    }
    // A name is no secret: every reply carries it.
    const message = `duplicate name ${JSON.stringify(name)}, also on line ${lineOf(first)}; names must be unique within a layer`;
    return [{ path: [...path, 'name'], message }];
  });
}

function doubleAuthorization({ path, node }: NodeEntry): Problem[] {
  if (!Object.keys(tableAt(node, 'headers')).some((name) => /^authorization$/i.test(name))) {
    return [];
  }
  const message = 'has user:password@, and headers has Authorization; keep one of the two';
  return ['http_url', 'ws_url', 'url']
    .filter((key) => typeof node[key] === 'string' && /^\s*\w+:\/\/[^/?]*@/.test(node[key]))
    .map((key) => ({ path: [...path, key], message }));
}
