import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { StreamedBody } from '../lib/streamed.js';
import { RequestContext } from '../proxy/context.js';
import { HttpStreamer, joinReplies, replyWith } from './streamed-replies.js';
import { fakeDeps } from './ws/deps.fixture.js';
import { until } from './ws/session.fixture.js';

const PIECES = 20_000;
const PIECE = Buffer.alloc(1000, 'x');

/** A batch's reply of 20 MB, which has filled the connection of a client that does not read yet. */
async function stalledReply() {
  const deps = fakeDeps(null);
  const seen = { pieces: 0, fates: [], socket: null };
  function* pieces() {
    yield Buffer.from('"');
    for (; seen.pieces < PIECES; seen.pieces++) yield PIECE;
    yield Buffer.from('"');
  }
  const result = new StreamedBody([pieces()], PIECES * 1000 + 2, (fate) => seen.fates.push(fate));
  const server = createServer(({ socket }, response) => {
    seen.socket = socket;
    const context = new RequestContext(deps, 'el', 'client');
    response.on('close', () => context.finish());
    const body = joinReplies([replyWith('1', result), replyWith('2', 'true')]);
    void new HttpStreamer(deps).write(context, response, { status: 200 }, body);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const turns = setInterval(() => deps.clock.advance(0), 1);
  onTestFinished(() => (clearInterval(turns), server.close().closeAllConnections()));
  const { port } = server.address();
  const [response] = await once(request({ host: '127.0.0.1', port }).end(), 'response');
  response.on('error', () => {});
  await until(() => seen.socket.writableLength > 0);
  expect(seen.pieces).toBeLessThan(PIECES);
  expect(seen.fates).toEqual([]);
  return { ...deps, seen, response };
}

it('a streamed reply is read out as fast as its client takes it, and then counts as written', async () => {
  const { seen, response } = await stalledReply();
  const [first, second] = JSON.parse(await text(response));
  expect([first.id, first.result.length, second.result]).toEqual([1, PIECES * 1000, true]);
  await until(() => seen.fates.length);
  expect(seen.fates).toEqual([true]);
});

it('it counts as cut when its client hangs up', async () => {
  const { seen, response, counters } = await stalledReply();
  response.destroy();
  await until(() => seen.fates.length);
  expect(seen.fates).toEqual([false]);
  expect(counters.slowClient).not.toHaveBeenCalled();
});

it('a client that has stopped reading it is cut off, and that is logged', async () => {
  const { seen, clock, counters, log } = await stalledReply();
  await until(() => (clock.advance(10_000), seen.fates.length));
  expect(seen.fates).toEqual([false]);
  expect(counters.slowClient).toHaveBeenCalledExactlyOnceWith('el');
  expect(log.warn.mock.calls[0][1]).toContain('reads too slowly');
});
