import { elConfig } from '../integration/network/el-config.ts';
import { BeaconNode, ElNode } from '../test/kit/nodes.ts';
import { Chain } from '../test/kit/chain.ts';
import type { Random } from './random.ts';

export const ADMIN_TOKEN = 'soak-admin-token';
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

  get config(): string {
    const el = this.el.map(({ name, server }) => ({ name, url: server.url }));
    const cl = this.cl.map(({ name, server }) => `[[cl]]\nname = "${name}"\nurl = "${server.url}"`);
    return `[global]
health_check_interval_ms = 500
failback_delay_ms = 3000

[admin]
token = "${ADMIN_TOKEN}"
${elConfig(el.slice(0, 2))}${elConfig(el.slice(2), 'backup')}
${cl.join('\n')}`;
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
