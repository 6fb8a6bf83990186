import { createRequire } from 'node:module';
import { rpc } from '../clients.js';
import { Child } from '../process.js';
import type { Dialect } from './dialect.js';
import { miner } from './mine-exactly.js';

// The package's own `anvil` command is a wrapper, which would swallow SIGKILL and SIGSTOP.
function findBinary(): string {
  const build = `${process.platform}-${process.arch === 'x64' ? 'amd64' : process.arch}`;
  try {
    return createRequire(import.meta.url).resolve(`@foundry-rs/anvil-${build}/bin/anvil`);
  } catch (cause) {
    throw new Error(`anvil for ${build} is not installed; it runs on Linux and macOS`, { cause });
  }
}

export const anvil: Dialect = {
  name: 'anvil',
  timestampStep: 0,
  async start(port, genesisTime, flags) {
    const url = `http://127.0.0.1:${port}`;
    const program = new Child(findBinary(), [
      ...['--host', '127.0.0.1', '--port', String(port), '--timestamp', String(genesisTime)],
      // With a base fee, a block that is mined again after a rollback gets another hash.
      ...['--base-fee', '0', '--order', 'fifo', '--no-mining', '--silent'],
      // Older states would go to a folder in the user's home, and stay there after a kill.
      ...['--prune-history', '256'],
      ...flags,
    ]);
    return {
      program,
      ...miner(url, 'anvil_dropTransaction'),
      reorg: (depth) => rpc(url, 'anvil_rollback', [depth]),
    };
  },
};
