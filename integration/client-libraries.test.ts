import { describe } from 'vitest';
import { anvil } from '../test/kit/real/anvil.js';
import { geth } from '../test/kit/real/geth.js';
import { hardhat } from '../test/kit/real/hardhat.js';
import { ethclientTool, gethTool, web3pyTool } from '../test/kit/real/tools.js';
import { clientLibraries, GO_AND_PYTHON, JAVASCRIPT } from './scenarios/client-libraries.js';
import { describeWith } from './scenarios/describe-with.js';

describe('on anvil', () => clientLibraries(anvil, JAVASCRIPT));
describe('on Hardhat', () => clientLibraries(hardhat, JAVASCRIPT));
describeWith([gethTool], 'on geth', () => clientLibraries(geth, JAVASCRIPT));
describeWith([gethTool, ethclientTool, web3pyTool], 'on geth, from Go and Python', () =>
  clientLibraries(geth, GO_AND_PYTHON),
);
