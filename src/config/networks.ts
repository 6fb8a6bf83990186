// The networks that `network` can name, with the identity that each layer's nodes report.

export interface Network {
  /** Null for a network that is known only by its root. So is `chainId`. */
  readonly name: string | null;
  readonly chainId: bigint | null;
  /** The genesis validators root, in lower case. */
  readonly root: string;
}

export const NETWORKS: readonly Network[] = [
  {
    name: 'mainnet',
    chainId: 1n,
    root: '0x4b363db94e286120d76eb905340fdd4e54bfe9f06bf33ff6cf5ad27f511bfe95',
  },
  {
    name: 'sepolia',
    chainId: 11_155_111n,
    root: '0xd8ea171f3c94aea21ebc42a1ed61052acf3f9209c00e4efbaaddac09ed9b8078',
  },
  {
    name: 'hoodi',
    chainId: 560_048n,
    root: '0x212f13fc4df078b6cb7db228f1c8307566dcecf900867401a92023d7ba99cb5f',
  },
  {
    name: 'gnosis',
    chainId: 100n,
    root: '0xf5dcb5564e829aab27264b9becd5dfaa017085611224cb3036f573368dbb9d47',
  },
];

/** Reads a network's name or its genesis validators root; null if the text is neither. */
export function parseNetwork(text: string): Network | null {
  const written = text.toLowerCase();
  const root = /^(0x)?[\da-f]{64}$/.test(written) ? `0x${written.slice(-64)}` : null;
  const known = NETWORKS.find((network) => network.name === written || network.root === root);
  return known ?? (root === null ? null : { name: null, chainId: null, root });
}

/** The name of the network with this chain id or genesis validators root, if it is a known one. */
export function networkName(chain: string | null): string | null {
  const isIt = ({ chainId, root }: Network): boolean => chain === root || chain === `${chainId}`;
  return NETWORKS.find(isIt)?.name ?? null;
}
