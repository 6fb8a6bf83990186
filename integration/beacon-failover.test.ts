import { describe } from 'vitest';
import { beaconFailover } from './scenarios/beacon-failover.ts';

describe('on Lodestar', () => beaconFailover());
