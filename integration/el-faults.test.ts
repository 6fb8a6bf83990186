import { describe } from 'vitest';
import { anvil } from '../test/kit/real/anvil.ts';
import { elFaults } from './scenarios/el-faults.ts';

describe('on anvil', () => elFaults(anvil));
