import assert from 'node:assert/strict';
import type { Response } from '../../test/kit/clients.js';
import { perScenario } from './per-scenario.js';
import type { World } from './world.js';

const state = perScenario(() => ({ response: null as Promise<Response> | null }));

/** Keeps a request, finished or not, for the steps that look at its response. */
export function expectResponse(world: World, response: Promise<Response>): Promise<unknown> {
  state(world).response = response;
  return response.catch(() => {});
}

export function lastResponse(world: World): Promise<Response> {
  return state(world).response ?? assert.fail('no request was sent');
}
