import { expect, it, onTestFinished } from 'vitest';
import { ConnectionPool } from './connections.js';

/** A pool whose requests hold their connection until the test ends them. Nothing is ever sent. */
function setUp(limit) {
  const pool = new ConnectionPool({
    origin: 'http://127.0.0.1:1',
    limit,
    idleMs: 1000,
    maxAgeMs: Infinity,
    connect() {},
  });
  onTestFinished(() => void pool.destroy());
  const holding = [];
  const clients = new Map();
  function send(count, client, method, isUrgent = false) {
    for (let i = 0; i < count; i++) {
      // Without a name, each request comes on a connection of its own.
      if (client && !clients.has(client)) clients.set(client, {});
      pool.acquire({
        claim: { client: clients.get(client) ?? {}, method, isUrgent },
        isTooLate: () => false,
        start: (connection, accounts) => holding.push({ client, method, connection, accounts }),
      });
    }
  }
  async function endOldest(count) {
    for (let i = 0; i < count; i++) {
      const { connection, accounts } = holding.shift();
      pool.release(connection, true);
      pool.freeSlot(accounts);
      await Promise.resolve();
    }
  }
  const held = (name) =>
    holding.filter(({ client, method }) => client === name || method === name).length;
  return { send, endOldest, held, holding };
}

it('lets one client use most of the connections, and serves the next at once', () => {
  const { send, held } = setUp(256);
  send(2000, 'indexer', 'eth_getLogs');
  send(1, 'bot', 'eth_getLogs');
  send(5, 'bot', 'eth_call');
  expect([held('indexer'), held('bot')]).toEqual([192, 6]);
});

it('keeps a method that hangs for many clients from taking all', () => {
  const { send, held } = setUp(256);
  send(2000, null, 'debug_trace');
  send(5, null, 'eth_call');
  expect([held('debug_trace'), held('eth_call')]).toEqual([221, 5]);
});

it("has room for urgent requests beside any crowd, even of the crowd's method", () => {
  const { send, held, holding } = setUp(256);
  for (let i = 0; i < 300; i++) send(10, `client ${i}`, `method ${i}`);
  expect(holding).toHaveLength(240);
  send(5, 'feed', 'method 0', true);
  expect(held('feed')).toBe(5);
});

it.each(['eth_getLogs', 'eth_call'])(
  'gives a client that came late an equal share of %s',
  async (method) => {
    const { send, endOldest, held } = setUp(64);
    send(1000, 'early', 'eth_getLogs');
    send(1000, 'late', method);
    await endOldest(300);
    expect(Math.abs(held('early') - held('late'))).toBeLessThanOrEqual(2);
  },
);

it.each([1, 2, 3, 4, 16])(
  'serves every request in the end, within a limit of %i',
  async (limit) => {
    const { send, endOldest, holding } = setUp(limit);
    for (let i = 0; i < 600; i++) send(1, `client ${i % 3}`, `method ${i}`, i % 7 === 0);
    let served = 0;
    for (; holding.length > 0; served++) {
      expect(holding.length).toBeLessThanOrEqual(limit);
      await endOldest(1);
    }
    expect(served).toBe(600);
  },
);
