import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Receiver } from 'ws';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { StreamedBody } from '../../lib/streamed.js';
import { CHUNK_SIZE, FrameQueue } from './frames.js';

const PING = Buffer.from([0x89, 0]);
const nearAnEdge = fc
  .tuple(
    fc.constantFrom(10, 126, 3000, CHUNK_SIZE, 2 * CHUNK_SIZE),
    fc.integer({ min: -9, max: 3 }),
  )
  .map(([edge, offset]) => edge + offset);
const step = fc.tuple(fc.constantFrom('reply', 'streamed', 'notification', 'take'), nearAnEdge);

test("ws reads the queue's frames back as the same text messages, in order", () => {
  const property = fc.property(fc.array(step), (steps) => {
    const retained = new Set();
    const shared = { retain: (one) => retained.add(one), release: (one) => retained.delete(one) };
    const [queue, receiver, sent, received] = [new FrameQueue(shared), new Receiver(), [], []];
    receiver.on('message', (data, isBinary) => received.push(isBinary ? null : String(data)));
    const take = () => {
      const chunk = queue.take() ?? Buffer.alloc(0);
      expect(chunk.length).toBeLessThanOrEqual(CHUNK_SIZE + 10);
      receiver.write(Buffer.concat([chunk, PING]));
    };
    for (const [action, size] of steps) {
      const body = Buffer.alloc(size, `${sent.length}abcdef`);
      if (size > CHUNK_SIZE) body.write('é', CHUNK_SIZE - 1);
      if (action === 'take') take();
      else if (action === 'reply') queue.pushReply(body);
      else if (action === 'streamed') {
        const parts = [body.subarray(0, 1), [body.subarray(1, 70), body.subarray(70)]];
        queue.pushReply(new StreamedBody(parts, size));
      } else queue.pushNotification('head', body);
      if (action !== 'take') sent.push(action !== 'notification' ? String(body) : `head${body}}}`);
    }
    while (!queue.isEmpty) take();
    expect(received).toEqual(sent);
    expect([queue.replies, queue.replyBytes, queue.notificationBytes]).toEqual([0, 0, 0]);
    expect([queue.streamedReplies, queue.notifications, retained.size]).toEqual([0, 0, 0]);
  });
  fc.assert(property, fuzzRuns());
});
