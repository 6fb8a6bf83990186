/** Where real execution nodes differ. */
export interface ElDialect {
  /** 415 unless the Content-Type is JSON. */
  needsJsonContentType: boolean;
  /** Compresses whenever Accept-Encoding mentions gzip. */
  gzips: boolean;
  /** Of a jump or a reorg, `newHeads` announces the tip (geth) or every block (reth, Besu). */
  announces: 'tip' | 'every block';
  /** A log range past the head is an error (geth), or is cut at the head (anvil). */
  logsPastHead: 'error' | 'cut';
  /** Refuses log queries that name no address, as some providers do. */
  needsLogAddress: boolean;
  maxLogBlocks: number;
  /** Methods that it lacks. */
  lacks: string[];
}

export const gethDialect = (): ElDialect => ({
  needsJsonContentType: true,
  gzips: true,
  announces: 'tip',
  logsPastHead: 'error',
  needsLogAddress: false,
  maxLogBlocks: Infinity,
  lacks: [],
});
