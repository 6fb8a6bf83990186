import { describe } from 'vitest';
import { beaconFailover } from './scenarios/beacon-failover.js';

describe('on Lodestar', () => beaconFailover());
