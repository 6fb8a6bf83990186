import { Config } from '../kit/config.js';
import { ADMIN_TOKEN } from '../kit/daemon.js';
import { BeaconNode, ElNode } from '../kit/nodes.js';
import { Chain } from '../kit/chain.js';
import type { Random } from './random.js';

export const BLOCK_MS = 400;

/** Three scripted nodes for each layer, on two chains that grow. */
export class SoakNetwork {
  readonly chains = { el: new Chain({ height: 200 }), cl: new Chain({ height: 200 }) };
  readonly el = [1, 2, 3].map((number) => new ElNode(`el-${number}`, this.chains.el));
  readonly cl = [1, 2, 3].map((number) => new BeaconNode(`cl-${number}`, this.chains.cl));
  #miner: NodeJS.Timeout | undefined;

  async start(): Promise<void> {
    // One node of each layer speaks another dialect.
    for (const node of this.el.slice(1, 2)) {
      Object.assign(node.logic.dialect, { announces: 'every block', logsPastHead: 'cut' });
    }
    for (const node of this.cl.slice(1, 2)) node.withholdsHeaders = true;
    for (const { server } of [...this.el, ...this.cl]) {
      server.isRecording = false;
      await server.start();
    }
  }

  get config(): Config {
    return new Config({
      'global.health_check_interval_ms': 500,
      'global.failback_delay_ms': 3000,
      // The made-up transactions are never mined, so let them reach their bound in the warm-up.
      'limits.max_kept_transactions_size': 100_000,
      'admin.token': ADMIN_TOKEN,
    })
      .add([...this.el.slice(0, 2), ...this.cl])
      .add(this.el.slice(2), 'backup');
  }

  keepMining(random: Random): void {
    this.#miner = setInterval(() => {
      this.chains.el.mine(1, random.chance(10) ? [] : undefined);
      if (random.chance(10)) this.chains.cl.skipSlots(1);
      this.chains.cl.mine();
    }, BLOCK_MS);
  }

  stopMining(): void {
    clearInterval(this.#miner);
  }
}
