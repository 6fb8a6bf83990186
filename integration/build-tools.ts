import { beaconClientTool, ethclientTool, gethTool, web3pyTool } from '../test/kit/real/tools.js';

/** Runs once before all tests, because a first build of geth takes longer than a test may. */
export function setup(): void {
  for (const tool of [beaconClientTool, gethTool, ethclientTool, web3pyTool])
    if (!tool.whyMissing()) tool.path();
}
