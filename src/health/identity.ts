// Settles which chain a layer is on. The config may say. Otherwise the first node in the file that
// answers does, and that is kept through reloads and restarts for as long as a node of that chain is
// in the file, even one that is down.

import { networkName } from '../config/networks.js';
import type { HealthState, KnownChain, NodeHealth, Rules } from './state.js';

/** The nodes in the file that last told this chain, or are silent at an address that once did. */
export function nodesOf({ nodes }: HealthState, { chain, urls }: KnownChain): NodeHealth[] {
  return nodes.filter(
    ({ report, url, removed }) =>
      !removed && (report?.chain ? report.chain === chain : urls.includes(url)),
  );
}

/** The layer's chain with the addresses of its nodes as they are now; null if it has none yet. */
export function knownChain(state: HealthState): KnownChain | null {
  const { known } = state;
  return known && { chain: known.chain, urls: nodesOf(state, known).map(({ url }) => url) };
}

/** The chain that the layer is on by now. It is held once the config or an answering node says so. */
export function findChain(
  state: HealthState,
  rules: Rules,
): Pick<HealthState, 'chain' | 'chainHeld' | 'known'> {
  const told = state.nodes.flatMap(({ report, failedProbes, removed }) =>
    report?.chain && failedProbes === 0 && !removed ? report.chain : [],
  );
  const kept = state.known && nodesOf(state, state.known).length > 0 ? state.known.chain : null;
  const chain = rules.chain ?? kept ?? told[0] ?? state.chain;
  if (chain === null) return { chain, chainHeld: false, known: null };
  const known = state.known?.chain === chain ? state.known : { chain, urls: [] };
  return { chain, chainHeld: rules.chain !== null || told.includes(chain), known };
}

/** Null unless a node is on another chain, and the config does not say which one is right. */
export function describeDisagreement(state: HealthState, rules: Rules): string | null {
  const { chain, known } = state;
  if (rules.chain !== null || chain === null || known === null) return null;
  const stranger = state.nodes.find(
    ({ report, judged, removed }) => judged && !removed && report?.chain && report.chain !== chain,
  );
  if (!stranger?.report?.chain) return null;
  const inWords = (id: string): string =>
    networkName(id) ?? `${rules.layer === 'el' ? 'chain id' : 'genesis validators root'} ${id}`;
  const own = nodesOf(state, known).map(({ name }) => name);
  const source = own.length > 0 ? `the chain of ${own.join(', ')}` : 'which it learned earlier';
  const key = rules.layer === 'el' ? 'network or el.chain_id' : 'network';
  return (
    `the nodes disagree on the network: ${stranger.name} is on ${inWords(stranger.report.chain)}, ` +
    `and the proxy keeps to ${inWords(chain)}, ${source}; ` +
    `set ${key} in the config, or remove the wrong nodes, and reload`
  );
}
