// The slot {outcome}: what a client must get for its request.
import assert from 'node:assert/strict';
import type { Response, RpcReply } from '../../test/kit/clients.js';
import { defineSlot, NAMES, namesIn } from './phrases.js';
import type { Received, Request as SentRequest } from './requests.js';
import type { World } from './world.js';

type Request = Omit<SentRequest, 'send'>;

export type Outcome = (got: Received, request: Request, world: World) => void;

const brief = ({ text }: Received): string => text.slice(0, 300);

const responseOf = ({ response }: Received): Response =>
  response ?? assert.fail('only a single request over HTTP has a status and headers');

const nodeOf = (got: Received): string => decodeURIComponent(responseOf(got).node ?? '');

function replyOf(got: Received, { id }: Request): RpcReply {
  const reply = JSON.parse(got.text) as RpcReply;
  if (got.response && id !== undefined) assert.equal(reply.id, id, brief(got));
  return reply;
}

function assertSays(text: string | undefined, list: string): void {
  assert.ok(text, 'there is no message');
  for (const words of namesIn(list)) assert.ok(text.includes(words), text.slice(0, 300));
}

function assertResult(got: Received, request: Request, expected: unknown): void {
  const { calls } = request;
  const replies = calls ? (JSON.parse(got.text) as RpcReply[]) : [replyOf(got, request)];
  assert.equal(replies.length, calls ?? 1, brief(got));
  for (const { result, error } of replies) assert.deepEqual([result, error], [expected, undefined]);
}

function assertSucceeded(got: Received, request: Request): void {
  if (got.response) assert.equal(got.response.status, 200, brief(got));
  if (request.isJsonRpc) assert.notEqual(replyOf(got, request).result, undefined, brief(got));
}

function assertAnsweredBy(name: string, got: Received, request: Request): void {
  assertSucceeded(got, request);
  if (got.response ?? !request.isRead) assert.equal(nodeOf(got), name);
  if (!request.isRead) return;
  assert.ok(got.text.startsWith('{') && got.text.includes(`:"${name}"`), brief(got));
}

defineSlot<Outcome>('outcome', [
  [
    'succeeds?',
    () => (got, request) =>
      request.isRead && got.response
        ? assertAnsweredBy(nodeOf(got), got, request)
        : assertSucceeded(got, request),
  ],
  [
    '(?:is|are) answered by "([^"]*)"',
    (name) => (got, request) => assertAnsweredBy(name, got, request),
  ],
  [
    'gets? the result (null|true|false|\\d+|"[^"]*"|[\\[{].*[\\]}])',
    (json) => (got, request) => assertResult(got, request, JSON.parse(json)),
  ],
  [
    "gets? (?:its hash|the chain's logs)",
    () => (got, request, world) =>
      assertResult(got, request, request.truth?.(world) ?? assert.fail('nothing tells that')),
  ],
  [
    'gets? the error (-?\\d+)(?: "([^"]*)")?',
    (code, message) => (got, request) => {
      const { error } = replyOf(got, request);
      assert.equal(error?.code, Number(code), brief(got));
      if (message) assert.deepEqual(error, { code: Number(code), message });
    },
  ],
  [
    `gets? an error(?: that says (${NAMES}))?`,
    (words) => (got, request) => {
      const { error } = replyOf(got, request);
      assertSays((error ?? assert.fail(brief(got))).message, words);
    },
  ],
  [
    `gets? vixy's own error (\\d+)(?: that says (${NAMES}))?`,
    (status, words) => (got, request) => {
      const response = responseOf(got);
      assert.equal(response.status, Number(status), brief(got));
      assert.match(String(response.headers['content-type']), /^application\/json/);
      if (request.isJsonRpc) return assertSays(replyOf(got, request).error?.message, words);
      const { code, message } = response.json<{ code?: number; message?: string }>();
      assert.equal(code, Number(status), brief(got));
      assertSays(message, words);
    },
  ],
  [
    `gets? HTTP (\\d+) with a message that says (${NAMES})`,
    (status, words) => (got) => {
      assert.equal(responseOf(got).status, Number(status), brief(got));
      assertSays(responseOf(got).json<{ message?: string }>().message, words);
    },
  ],
  [
    `gets? HTTP (\\d+)(?: from "([^"]*)")?(?: that says (${NAMES})| with the body ('[^']*'))?`,
    (status, name, words, body) => (got) => {
      assert.equal(responseOf(got).status, Number(status), brief(got));
      if (name) assert.equal(nodeOf(got), name);
      if (words) assertSays(got.text, words);
      if (body) assert.equal(got.text, body.slice(1, -1));
    },
  ],
]);
