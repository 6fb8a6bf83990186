import type { World } from './world.js';

/** State of one steps file that starts afresh with each scenario: `state(this).field`. */
export function perScenario<T>(create: (world: World) => T): (world: World) => T {
  const states = new WeakMap<World, T>();
  return (world) => {
    const state = states.get(world) ?? create(world);
    states.set(world, state);
    return state;
  };
}
