import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Child, tempFolder } from '../process.js';
import type { Dialect } from './dialect.js';
import { miner } from './mine-exactly.js';

// Hardhat runs only from the folder that it is installed in, where its config also lies.
const HOME = join(import.meta.dirname, '../../../integration/');

export const hardhat: Dialect = {
  name: 'hardhat',
  timestampStep: 1,
  async start(port, genesisTime, flags) {
    const url = `http://127.0.0.1:${port}`;
    const cli = createRequire(HOME).resolve('hardhat/internal/cli/cli.js');
    const args = [cli, 'node', '--hostname', '127.0.0.1', '--port', String(port), ...flags];
    const program = new Child(process.execPath, args, {
      cwd: HOME,
      env: {
        ...process.env,
        GENESIS_TIME: String(genesisTime),
        // No telemetry prompt and no check for a newer version.
        CI: 'true',
        // Nodes that start together would else read each other's half-written settings.
        XDG_CONFIG_HOME: tempFolder().path,
      },
    });
    return {
      program,
      ...miner(url, 'hardhat_dropTransaction'),
      reorg: () => Promise.reject(new Error('a Hardhat node has left the chain')),
    };
  },
};
