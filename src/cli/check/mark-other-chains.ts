import type { Finding } from './finding.js';

/** Fails the URLs of one layer whose chain is not the configured one, else not the first one's. */
export function markOtherChains(
  findings: readonly Finding[],
  configured: string | undefined,
): Finding[] {
  const first = findings.find(({ chain }) => chain !== undefined);
  const expected = configured ?? first?.chain;
  const source =
    configured === undefined ? `the ${first?.key} of ${first?.node} has` : 'chain_id is';

  return findings.map((finding) => {
    const { chain, layer } = finding;
    if (chain === undefined || chain === expected) return finding;
    const identity = layer === 'el' ? 'chain id' : 'genesis validators root';
    const problem = `on a different chain: its ${identity} is ${chain}, but ${source} ${expected}`;
    return { ...finding, problem };
  });
}
