import assert from 'node:assert/strict';
import { defineParameterType } from '@cucumber/cucumber';
import type { RpcReply } from '../../test/kit/clients.js';
import type { World } from './world.js';

/** How a call reaches the proxy. */
export const WAYS = [
  'over HTTP',
  'over WebSocket',
  'in a batch over HTTP',
  'in a batch over WebSocket',
] as const;
export type Way = (typeof WAYS)[number];

defineParameterType({
  name: 'way',
  regexp: /(?:in a batch )?over (?:HTTP|WebSocket)/,
  transformer: (way: string) => way,
});

/** Sends a message as it is, and returns the reply's text. */
export async function exchange(world: World, way: Way, message: string): Promise<string> {
  if (way.endsWith('HTTP')) return (await world.http.post('/el', message)).text;
  const client = await world.socket();
  return client.exchange(message).finally(() => client.close());
}

/** One call's reply. In a batch it stands between two others, which must get their answers. */
export async function ask<T = unknown>(
  world: World,
  way: Way,
  method: string,
  params: readonly unknown[] = [],
): Promise<RpcReply<T>> {
  const call = { jsonrpc: '2.0', id: 'asked', method, params };
  if (!way.includes('batch')) {
    const reply = JSON.parse(await exchange(world, way, JSON.stringify(call))) as RpcReply<T>;
    assert.equal(reply.id, call.id);
    return reply;
  }
  const other = (id: string): unknown => ({
    ...call,
    id,
    method: 'eth_call',
    params: [{ data: id }],
  });
  const text = await exchange(world, way, JSON.stringify([other('0x01'), call, other('0x02')]));
  const replies = JSON.parse(text) as RpcReply<T>[];
  assert.equal(replies.length, 3, text);
  const replyTo = (id: string): RpcReply<T> =>
    replies.find((reply) => reply.id === id) ?? assert.fail(`no reply to ${id} in ${text}`);
  for (const id of ['0x01', '0x02']) assert.equal(replyTo(id).result, id, text);
  return replyTo(call.id);
}
