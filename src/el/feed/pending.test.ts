import { describe, expect, it } from 'vitest';
import { failure, feedWorld, pass, settled, useFakeTime } from './feed.fixture.js';

useFakeTime();

describe('a filter for pending transactions', () => {
  async function pending() {
    const world = feedWorld();
    const { result: id } = await settled(world.ask('eth_newPendingTransactionFilter'));
    const poll = async () => (await settled(world.ask('eth_getFilterChanges', [id]))).result;
    return { ...world, id, poll };
  }

  it('is on the new node right after a switch, under the same id', async () => {
    const world = await pending();
    world.a.logic.addTransaction('0x01');
    expect(await world.poll()).toEqual(['0x01']);
    world.failOver();
    await pass(50);
    world.b.logic.addTransaction('0x02');
    expect(await world.poll()).toEqual(['0x02']);
    expect(world.b.logic.subscriptions.count()).toBe(0);
  });

  it('is made anew when the node has forgotten it', async () => {
    const world = await pending();
    world.a.logic.forget();
    expect(await world.poll()).toEqual([]);
    world.a.logic.addTransaction('0x01');
    expect(await world.poll()).toEqual(['0x01']);
  });

  it('never uses its old id on a node that may have restarted', async () => {
    const world = await pending();
    world.tell('onConnectionLost', world.a);
    await world.poll();
    expect(world.a.callsOf('eth_newPendingTransactionFilter')).toHaveLength(2);
    expect(world.a.callsOf('eth_uninstallFilter')).toEqual([]);
  });

  it('does not wait for a slow node, and gives its answer at the next poll', async () => {
    const world = await pending();
    world.a.logic.addTransaction('0x01');
    world.a.intercept = () => new Promise((resolve) => setTimeout(resolve, 2500));
    expect(await world.poll()).toEqual([]);
    expect(await world.poll()).toEqual(['0x01']);
  });

  it('keeps its changes through a rate limit', async () => {
    const world = await pending();
    world.a.logic.addTransaction('0x01');
    world.a.intercept = () => failure('rate limit');
    const reply = await settled(world.ask('eth_getFilterChanges', [world.id]));
    expect(reply).toMatchObject({ status: 503, error: { code: -32603 } });
    world.a.intercept = () => undefined;
    expect(await world.poll()).toEqual(['0x01']);
    expect(world.a.callsOf('eth_uninstallFilter')).toEqual([]);
  });

  it('is empty while its node is being replaced, and an error once none is left', async () => {
    const world = await pending();
    world.a.isUp = false;
    expect(await world.poll()).toEqual([]);
    world.route();
    const reply = await settled(world.ask('eth_getFilterChanges', [world.id]));
    expect(reply).toMatchObject({ status: 503, error: { code: -32603 } });
  });

  it('keeps its changes on a standby for as long as the active node fails to take it', async () => {
    const world = await pending();
    world.a.isUp = false;
    world.tell('onConnectionLost', world.a);
    await world.poll();
    world.b.logic.addTransaction('0x01');
    expect(await world.poll()).toEqual(['0x01']);
  });

  it('is uninstalled on the node too', async () => {
    const world = await pending();
    await world.ask('eth_uninstallFilter', [world.id]);
    await pass(50);
    expect(world.a.callsOf('eth_uninstallFilter')).toHaveLength(1);
  });

  it("gets the node's error where the node has no such filters", async () => {
    const world = feedWorld();
    world.a.logic.dialect.lacks = ['eth_newPendingTransactionFilter'];
    const reply = await settled(world.ask('eth_newPendingTransactionFilter'));
    expect(reply).toEqual({ error: expect.objectContaining({ code: -32601 }) });
  });
});
