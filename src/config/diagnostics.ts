// Says what is wrong with a config. It holds the error that lists the problems, the advice for a
// misspelt or misplaced key, and the checks for keys that conflict with each other.
import { isTable, type Table } from './config.js';
import { parseNetwork, type Network } from './networks.js';

/** Table keys and list positions, from the top of the file. */
export type KeyPath = readonly (string | number)[];

export interface Problem {
  readonly path: KeyPath;
  /** What is wrong and what to write instead. Never quotes a value, which may be a secret. */
  readonly message: string;
}

export interface LocatedProblem {
  /** Null when the problem is with the file as a whole. */
  readonly line: number | null;
  /** As in the docs: `el.primary.http_url`. Empty when no key is at fault. */
  readonly key: string;
  readonly message: Problem['message'];
}

/** A config that cannot be used. The message has one `file:line: key: what to do` per problem. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(
    readonly file: string,
    readonly problems: readonly LocatedProblem[],
  ) {
    super(problems.map((problem) => describeProblem(file, problem)).join('\n'));
  }
}

export function describeProblem(file: string, { line, key, message }: LocatedProblem): string {
  return [line === null ? file : `${file}:${line}`, key, message].filter(Boolean).join(': ');
}

const RIGHT_FORMS = new Map([
  [
    ' el_nodes',
    'write [[el.primary]] or [[el.backup]] in place of [[el_nodes]], with name, http_url and ws_url, and no is_primary',
  ],
  [' cl_nodes', 'write [[cl]] in place of [[cl_nodes]], with name and url'],
  ['[[cl]] primary', '[[cl]] cannot be mixed with tiers; write [[cl.primary]] in place of [[cl]]'],
  ['[[cl]] backup', '[[cl]] cannot be mixed with tiers; write [[cl.primary]] in place of [[cl]]'],
  ['[[cl]] ws_url', 'a beacon node has no WebSocket; remove the key'],
]);

/** What to write in place of a key that its table does not take. */
export function explainUnknownKey(
  table: KeyPath,
  key: string,
  validKeys: ReadonlyMap<string, readonly string[]>,
): string {
  const name = table.filter((part) => typeof part === 'string').join('.');
  const header = name && (typeof table.at(-1) === 'number' ? `[[${name}]]` : `[${name}]`);
  const rightForm = RIGHT_FORMS.get(`${header} ${key}`);
  if (rightForm !== undefined) return `unknown key; ${rightForm}`;
  if (key === 'network')
    return 'unknown key here; it goes at the top of the file, above every table';
  if (key === 'is_primary') {
    return 'unknown key; the header sets the tier, as in [[el.primary]] and [[el.backup]]';
  }

  const ownKeys = validKeys.get(header) ?? [];
  const homes = [...validKeys]
    .filter(([home, keys]) => home !== '' && !home.includes('backup') && keys.includes(key))
    .map(([home]) => home);
  // A node's URL goes by many names, and by its letters `ws_url` is the nearest to most of them.
  const isUrl = /^(rpc|api|node|beacon|https?)?[-_]?(url|uri|endpoint)$/i.test(key);
  const urlKey = ownKeys.find((own) => isUrl && (own === 'http_url' || own === 'url'));
  const guess = urlKey ?? likelyMeant(key, ownKeys);
  if (homes.length > 0) {
    return guess === undefined
      ? `unknown key here; it goes under ${homes.join(' or ')}`
      : `unknown key here; did you mean ${guess}, or should it go under ${homes.join(' or ')}?`;
  }
  return guess === undefined
    ? `unknown key; ${header || 'the file'} takes ${ownKeys.join(', ')}`
    : `unknown key; did you mean ${guess}?`;
}

/** The candidate that the fewest edits turn the word into, if the word could be a typo of it. */
export function likelyMeant(word: string, candidates: readonly string[]): string | undefined {
  const [guess] = candidates.toSorted((a, b) => difference(word, a) - difference(word, b));
  return guess !== undefined && difference(word, guess) < 0.4 ? guess : undefined;
}

/** From 0 for the same word to 1 for one that has nothing in common. */
function difference(word: string, candidate: string): number {
  const plain = (text: string): string => text.slice(0, 64).toLowerCase().replace(/[-_]/g, '');
  const typed = plain(word);
  const valid = plain(candidate);
  // A key with a word left out or added (`url`, `timeout_ms`) is close, however many edits it is.
  const isPart =
    Math.min(typed.length, valid.length) > 2 && (valid.includes(typed) || typed.includes(valid));
  const distance = editDistance(typed, valid) / Math.max(typed.length, valid.length);
  return isPart ? distance / 3 : distance;
}

/** Two letters that have changed places are one edit. */
function editDistance(a: string, b: string): number {
  let earlier: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (previous[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      const isSwap = a[i] === b[j - 1] && a[i - 1] === b[j];
      const swap = isSwap ? (earlier[j - 1] ?? 0) + 1 : Infinity;
      row.push(Math.min(replace, swap, (previous[j + 1] ?? 0) + 1, (row[j] ?? 0) + 1));
    }
    earlier = previous;
    previous = row;
  }
  return previous[b.length] ?? 0;
}

/** One table of a list: a node or a client. */
interface Entry {
  readonly path: KeyPath;
  readonly node: Table;
}

/**
 * The problems that lie between keys. They are looked for in the file as written, so that they are
 * reported together with those of single keys, and not only once those are mended.
 */
export function findConflicts(file: Table, lineOf: (path: KeyPath) => number | null): Problem[] {
  const clients = entries(tableAt(file, 'server').clients, ['server', 'clients']);
  return [
    ...listenConflicts(file),
    ...sharedTokens(file, clients),
    ...repeatedNames(clients, lineOf, 'among clients'),
    ...unreachableQuorum(file),
    ...otherChainId(file),
    ...unknownExecutionNodes(file),
    ...['el', 'cl'].flatMap((layer) => {
      const nodes = nodesOf(file, layer);
      return [
        ...missingPrimary(file, layer),
        ...repeatedNames(nodes, lineOf, 'within a layer'),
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

/** A token must say whose a request is, and no client may hold the admin's. */
function sharedTokens(file: Table, clients: readonly Entry[]): Problem[] {
  const trimmed = (token: unknown): string => (typeof token === 'string' ? token.trim() : '');
  const { tokens } = tableAt(file, 'server');
  const homes = new Map([tokens].flat().map((token) => [trimmed(token), 'in server.tokens']));
  const problems: Problem[] = [];
  const claim = (table: KeyPath, token: string, harm: string): void => {
    const home = homes.get(token);
    if (token === '' || home === undefined) return void homes.set(token, "a client's token");
    const message = `is also ${home}, so ${harm}; give it a value of its own`;
    problems.push({ path: [...table, 'token'], message });
  };
  for (const { path, node } of clients) {
    claim(path, trimmed(node.token), 'the two cannot be told apart');
  }
  claim(['admin'], trimmed(tableAt(file, 'admin').token), 'clients could drain nodes');
  return problems;
}

function unreachableQuorum(file: Table): Problem[] {
  const { quorum } = tableAt(file, 'validators');
  const { length } = nodesOf(file, 'cl');
  if (!(Number(quorum) > Math.max(length, 1))) return [];
  const message = `is more than the number of beacon nodes (${length}), so no validator could vote; lower it, or add nodes`;
  return [{ path: ['validators', 'quorum'], message }];
}

function unknownExecutionNodes(file: Table): Problem[] {
  const names = nodesOf(file, 'el').flatMap(({ node }) => nameIn(node.name) ?? []);
  const advice =
    names.length > 0
      ? `write one of ${names.join(', ')}`
      : 'add it as an [[el.primary]], or remove the key';
  return nodesOf(file, 'cl').flatMap(({ path, node }) => {
    const name = nameIn(node.el);
    if (name === null || names.includes(name)) return [];
    return [{ path: [...path, 'el'], message: `is not the name of an execution node; ${advice}` }];
  });
}

/** A warning for a quorum that needs every beacon node. */
export function findFullQuorum(file: Table): Problem[] {
  const { length } = nodesOf(file, 'cl');
  if (length < 2 || Number(tableAt(file, 'validators').quorum) !== length) return [];
  const message = `needs all ${length} beacon nodes, so no validator can vote while one is down or being upgraded`;
  return [{ path: ['validators', 'quorum'], message }];
}

/** A warning for a layer in which the file leaves no node to serve. */
export function findDrainedLayers(file: Table): Problem[] {
  const isDrained = ({ node }: Entry): boolean => String(node.drained).trim() === 'true';
  const drainedEls = nodesOf(file, 'el')
    .filter(isDrained)
    .map(({ node }) => nameIn(node.name));
  return ['el', 'cl'].flatMap((layer) => {
    const nodes = nodesOf(file, layer);
    const serves = nodes.some(
      (one) => !isDrained(one) && !drainedEls.includes(nameIn(one.node.el)),
    );
    const last = nodes.at(-1);
    if (serves || last === undefined) return [];
    const message = `leaves every ${layer.toUpperCase()} node drained, so that layer's requests fail`;
    return [{ path: [...last.path, isDrained(last) ? 'drained' : 'el'], message }];
  });
}

function nameIn(value: unknown): string | null {
  return (typeof value === 'string' && value.trim()) || null;
}

function networkOf({ network }: Table): Network | null {
  return typeof network === 'string' ? parseNetwork(network.trim()) : null;
}

function otherChainId(file: Table): Problem[] {
  const { name = null, chainId = null } = networkOf(file) ?? {};
  const written = Number(tableAt(file, 'el').chain_id);
  if (chainId === null || Number.isNaN(written) || written === Number(chainId)) return [];
  const message = `contradicts network, because ${name} has the chain id ${chainId}; correct one, or remove chain_id`;
  return [{ path: ['el', 'chain_id'], message }];
}

/** A warning for a `network` that says nothing about the execution nodes. */
export function findUnpinnedLayer(file: Table): Problem[] {
  const isUnknown = networkOf(file)?.chainId === null && tableAt(file, 'el').chain_id === undefined;
  if (!isUnknown || nodesOf(file, 'el').length === 0) return [];
  const message =
    'is the root of a network whose chain id is not known, so it pins only the beacon nodes; set chain_id under [el] too';
  return [{ path: ['network'], message }];
}

function entries(list: unknown, path: KeyPath): Entry[] {
  return Array.isArray(list)
    ? list.flatMap((node, index) => (isTable(node) ? [{ path: [...path, index], node }] : []))
    : [];
}

function nodesOf(file: Table, layer: string): Entry[] {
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
  nodes: readonly Entry[],
  lineOf: (path: KeyPath) => number | null,
  scope: string,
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
    const message = `duplicate name ${JSON.stringify(name)}, also on line ${lineOf(first)}; names must be unique ${scope}`;
    return [{ path: [...path, 'name'], message }];
  });
}

function doubleAuthorization({ path, node }: Entry): Problem[] {
  if (!Object.keys(tableAt(node, 'headers')).some((name) => /^authorization$/i.test(name))) {
    return [];
  }
  const message = 'has user:password@, and headers has Authorization; keep one of the two';
  return ['http_url', 'ws_url', 'url']
    .filter((key) => typeof node[key] === 'string' && /^\s*\w+:\/\/[^/?]*@/.test(node[key]))
    .map((key) => ({ path: [...path, key], message }));
}
