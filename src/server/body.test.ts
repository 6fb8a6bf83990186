import { EventEmitter } from 'node:events';
import { expect, it } from 'vitest';
import { BodyReader } from './body.js';

const KB = 1000;

/** Gives what starts an upload, within a total of 400 KB. */
function uploader() {
  const reader = new BodyReader(() => ({ limits: { maxTotalBodySize: 400 * KB } }));
  return (kilobytes, isUrgent = false) => {
    const request = Object.assign(new EventEmitter(), { headers: {}, socket: {} });
    const response = new EventEmitter();
    const upload = {
      results: [],
      send: (more) => (request.emit('data', Buffer.alloc(more * KB)), upload),
      end: () => (request.emit('end'), upload),
      close: () => response.emit('close'),
    };
    reader.read(request, response, { bytes: Infinity, key: '', isUrgent }, (result) =>
      upload.results.push(result.status ?? 'read'),
    );
    return upload.send(kilobytes);
  };
}

it('has room for an urgent body when the total is full, and for no other', () => {
  const start = uploader();
  const stalled = start(400);
  expect(start(20).end().results).toEqual([503]);
  expect([start(100, true).end().results, stalled.results]).toEqual([['read'], []]);
});

it('drops the uploads that have been silent longest for an urgent body, urgent ones too', () => {
  const start = uploader();
  const [whole, moving, stalled] = [start(100).end(), start(50), start(200, true)];
  moving.send(50);
  const block = start(200, true).end();
  expect([whole, moving.end(), stalled.end(), block].map(({ results }) => results)).toEqual([
    ['read'],
    ['read'],
    [503],
    ['read'],
  ]);
});

it('bounds urgent bodies too, and frees the room of each body once', () => {
  const start = uploader();
  const uploads = [start(400), start(500, true).end(), start(20, true)];
  expect(uploads.map(({ results }) => results)).toEqual([[503], ['read'], [503]]);
  for (const upload of uploads) upload.close();
  expect([start(401).results, start(400).end().results]).toEqual([[503], ['read']]);
});
