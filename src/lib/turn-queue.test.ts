import { setImmediate as endOfTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { TurnQueue } from './turn-queue.js';

it('runs the actions of a turn in order, before anything that they have promised', async () => {
  const [queue, steps] = [new TurnQueue(), [] as string[]];
  for (const name of ['a', 'b']) {
    queue.add(() => {
      steps.push(name);
      queueMicrotask(() => steps.push(`after ${name}`));
    });
  }
  expect(steps).toEqual([]);
  await endOfTurn();
  expect(steps).toEqual(['a', 'b', 'after a', 'after b']);
});

it('leaves an action that another one adds to the next turn, so that sockets are read between', async () => {
  const [queue, steps] = [new TurnQueue(), [] as string[]];
  queue.add(() => queue.add(() => steps.push('second')));
  await endOfTurn();
  expect(steps).toEqual([]);
  await endOfTurn();
  expect(steps).toEqual(['second']);
});
