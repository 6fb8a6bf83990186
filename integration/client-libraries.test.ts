import { describe } from 'vitest';
import { anvil } from './network/anvil.ts';
import { hardhat } from './network/hardhat.ts';
import { clientLibraries } from './scenarios/client-libraries.ts';

describe('on anvil', () => clientLibraries(anvil));
describe('on Hardhat', () => clientLibraries(hardhat));
