import { brotliCompressSync, brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib';
import { afterEach, describe, expect, test, vi } from 'vitest';
import type { Node } from '../pool/pool.js';
import type { NodeResponse } from '../proxy/response.js';
import { classifyResponse } from './errors.js';

function answer(status: number, body: unknown, headers: string[] = []): NodeResponse {
  const bytes = Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body));
  const text = { gzip: gunzipSync, br: brotliDecompressSync }[headers[1]]?.(bytes) ?? bytes;
  return { node: { name: 'a' } as Node, status, headers, body: bytes, text };
}

const read = (path: string, given: NodeResponse) =>
  classifyResponse({ path, publishes: false, repeated: false, headSlot: 1_000_000 }, given).kind;
const publish = (repeated: boolean, given: NodeResponse) =>
  classifyResponse(
    { path: '/eth/v2/beacon/pool/attestations', publishes: true, repeated, headSlot: 0 },
    given,
  );
const failing = (...messages: string[]) => ({
  code: 400,
  message: 'some failed',
  failures: messages.map((message, index) => ({ index, message })),
});

afterEach(() => vi.restoreAllMocks());

describe('a success', () => {
  const path = '/eth/v1/beacon/genesis';

  test.each([
    { error: { code: -32005, message: 'daily request count exceeded, request rate limited' } },
    { jsonrpc: '2.0', error: { code: 429, message: 'slow down' } },
    { error: 'Monthly quota used up' },
    { statusCode: 429, error: 'Too Many Requests' },
    { code: 429, message: 'Your app has exceeded its compute units per second capacity' },
    { message: 'API rate limit exceeded' },
  ])('that holds %j is a refusal, compressed or not', (body) => {
    const bytes = Buffer.from(JSON.stringify(body));
    expect(read(path, answer(200, bytes))).toBe('rate_limited');
    expect(read(path, answer(200, gzipSync(bytes), ['content-encoding', 'gzip']))).toBe(
      'rate_limited',
    );
    const brotli = answer(200, brotliCompressSync(bytes), ['content-encoding', 'br']);
    expect(read(path, brotli)).toBe('rate_limited');
  });

  test.each([
    { data: { graffiti: 'rate limit', error: 'rate limit' } },
    { data: [], error: 'rate limit' },
    { error: { code: -32005, message: 'query returned more than 10000 results' } },
  ])('that holds %j is the answer', (body) => {
    expect(read(path, answer(200, body))).toBe('accept');
  });

  test('of the ordinary kind is not parsed', () => {
    const given = answer(200, { data: { root: '0x01' } });
    const parse = vi.spyOn(JSON, 'parse');
    expect(read(path, given)).toBe('accept');
    expect(parse).not.toHaveBeenCalled();
  });
});

describe('missing data', () => {
  const state = '/eth/v1/beacon/states/5/validators';
  const rewards = '/eth/v1/beacon/rewards/blocks/5';
  const blobs = '/eth/v1/beacon/blobs/999999';

  test.each([
    ['Lighthouse', rewards, 404, 'NOT_FOUND: beacon state at slot 13092597'],
    ['Lighthouse', blobs, 500, 'Insufficient data columns to reconstruct blobs: required 64'],
    ['Prysm', state, 500, 'Could not get state: cannot retrieve data for slot'],
    ['Prysm', blobs, 500, 'the node does not custody enough data columns to reconstruct blobs'],
    ['Nimbus', rewards, 404, 'Could not get requested state'],
    ['Lodestar', rewards, 404, "No state found for id '5'"],
    ['Lodestar', blobs, 500, 'blobSidecars not found in db for slot=5'],
    ['Grandine', rewards, 404, 'state not found'],
    ['a node that gives no reason', state, 404, 'Not found'],
    ['any node', '/eth/v2/debug/beacon/states/0xab', 404, ''],
    ['any node', blobs, 400, 'BAD_REQUEST'],
    ['any node', '/eth/v1/beacon/blob_sidecars/head', 404, ''],
    ['any node', '/eth/v1/debug/beacon/data_column_sidecars/5', 404, ''],
    ['any node', '/eth/v2/beacon/blocks/5', 404, 'NOT_FOUND: beacon block at slot 5'],
  ])('as %s says it for %s, with %i, is asked for elsewhere', (_, path, code, message) => {
    expect(read(path, answer(code, { code, message }))).toBe('missing_data');
  });

  test.each([
    ['/eth/v2/beacon/blocks/999990', 404, 'NOT_FOUND: beacon block at slot 999990'],
    ['/eth/v1/beacon/headers/2000000', 404, "No block found for id '2000000'"],
    ['/eth/v1/beacon/states/5/validators/9', 404, 'Could not find validator'],
    ['/eth/v1/beacon/states/head/nothing', 404, 'NOT_FOUND'],
    [state, 400, 'Invalid validator ID'],
    [state, 500, 'Internal error'],
  ])('is not what %s means by %i "%s"', (path, code, message) => {
    expect(read(path, answer(code, { code, message }))).toBe(
      code === 500 ? 'node_error' : 'accept',
    );
  });
});

describe('a duplicate', () => {
  const wordings: [string, number, object][] = [
    ['Lighthouse', 400, failing('Verification: PriorAttestationKnown { validator_index: 1 }')],
    ['Lighthouse', 400, failing('Verification: AggregatorAlreadyKnown(7)')],
    ['Lighthouse', 400, failing('Verification: AttestationSupersetKnown(0xab)')],
    [
      'Teku',
      400,
      failing('Ignoring sync committee message as a duplicate was processed during validation'),
    ],
    ['Nimbus', 400, failing('Attestation: Validator has already voted in epoch')],
    ['Nimbus', 400, failing('Aggregate: validator has already aggregated in epoch')],
    ['Lodestar', 500, { code: 500, message: 'BLOCK_ERROR_ALREADY_KNOWN' }],
    ['Lodestar', 500, { message: 'ATTESTATION_ERROR_ATTESTATION_ALREADY_KNOWN' }],
    [
      'Lodestar',
      500,
      { message: 'Multiple errors on submitPoolAttestations\nPublishError.Duplicate' },
    ],
  ];

  test.each(wordings)('of ours, in the words of %s, is a success (%i %j)', (_, status, body) => {
    expect(publish(true, answer(status, body, ['content-type', 'application/json']))).toEqual({
      kind: 'final',
      response: answer(200, Buffer.alloc(0)),
    });
  });

  test.each(wordings)(
    "of the client's gets what %s said, with no retry (%i %j)",
    (_, status, body) => {
      const given = answer(status, body);
      expect(publish(false, given)).toEqual({ kind: 'final', response: given });
    },
  );

  test('of ours is left out of a list that has real failures too', () => {
    const body = gzipSync(JSON.stringify(failing('PriorAttestationKnown', 'InvalidSignature')));
    expect(publish(true, answer(400, body, ['content-encoding', 'gzip']))).toEqual({
      kind: 'final',
      response: answer(400, {
        ...failing(),
        failures: [{ index: 1, message: 'InvalidSignature' }],
      }),
    });
  });

  test("of ours is left out of older Lodestar's list of lines", () => {
    const given = answer(500, { message: 'Multiple errors\nPublishError.Duplicate\nBAD_SLOT' });
    expect(publish(true, given)).toEqual({
      kind: 'final',
      response: answer(500, { message: 'Multiple errors\nBAD_SLOT' }),
    });
  });

  test.each([
    'BLOCK_ERROR_REPEAT_PROPOSAL',
    'duplicate field `slot` at line 1',
    'slashable: a different block is already known',
    'InvalidSignature',
  ])('is not what "%s" means', (message) => {
    expect(publish(true, answer(400, { code: 400, message })).kind).toBe('accept');
  });
});
