// Scripted nodes that say they are on a public network.
import { Given } from '@cucumber/cucumber';
import { jsonAnswer } from '../../test/kit/node-server.js';
import type { World } from '../support/world.js';

const HOODI = {
  chainId: '0x88bb0',
  root: '0x212f13fc4df078b6cb7db228f1c8307566dcecf900867401a92023d7ba99cb5f',
};

Given('{names} is/are on Hoodi', function (this: World, names: string[]) {
  const genesis = {
    genesis_time: String(this.beaconChain.genesisTime),
    genesis_validators_root: HOODI.root,
    genesis_fork_version: '0x10000910',
  };
  for (const node of names.map((name) => this.node(name))) {
    if (node.layer === 'el') {
      node.interceptCall(({ method }) =>
        method === 'eth_chainId' ? { result: HOODI.chainId } : undefined,
      );
    } else {
      node.server.intercept(({ path }) =>
        path === '/eth/v1/beacon/genesis' ? jsonAnswer({ data: genesis }) : undefined,
      );
    }
  }
});
