import { createRequire } from 'node:module';
import { Child } from '../../../integration/network/child.ts';
import type { Dialect, Draft } from './dialect.ts';
import { mineExactly } from './mine-exactly.ts';
import { rpc } from '../../../integration/network/rpc.ts';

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
  async start(port, genesisTime) {
    const url = `http://127.0.0.1:${port}`;
    const program = new Child(findBinary(), [
      ...['--host', '127.0.0.1', '--port', String(port), '--timestamp', String(genesisTime)],
      // With a base fee, a block that is mined again after a rollback gets another hash.
      ...['--base-fee', '0', '--order', 'fifo', '--no-mining', '--silent'],
      // Older states would go to a folder in the user's home, and stay there after a kill.
      ...['--prune-history', '256'],
    ]);
    const mine = (draft: Draft): Promise<void> => mineExactly(url, 'anvil_dropTransaction', draft);
    return {
      program,
      produce: mine,
      follow: mine,
      rollBack: (depth) => rpc(url, 'anvil_rollback', [depth]),
    };
  },
};
