import { describe } from 'vitest';
import { anvil } from '../test/kit/real/anvil.js';
import { geth } from '../test/kit/real/geth.js';
import { gethTool } from '../test/kit/real/tools.js';
import { describeWith } from './scenarios/describe-with.js';
import { elFaults } from './scenarios/el-faults.js';

describe('on anvil', () => elFaults(anvil));
describeWith([gethTool], 'on geth', () => elFaults(geth));
