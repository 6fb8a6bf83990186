import { describe } from 'vitest';
import { anvil } from '../test/kit/real/anvil.ts';
import { hardhat } from '../test/kit/real/hardhat.ts';
import { clientLibraries } from './scenarios/client-libraries.ts';

describe('on anvil', () => clientLibraries(anvil));
describe('on Hardhat', () => clientLibraries(hardhat));
