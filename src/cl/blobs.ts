// Lists of blobs and data columns. A node that lacks some of them still answers 200, with those that
// it has. So these replies are held whole and counted, and a list that is shorter than what the
// request named is missing data.

import { headerValue } from '../http/headers.js';
import { byteAt, eachItem, objectMembers, OPEN_ARRAY, skipValue } from '../jsonrpc/scan.js';
import { ACCEPT, type Policy } from '../proxy/policy.js';
import type { NodeResponse } from '../proxy/response.js';

export const BLOB_LIST =
  /^\/eth\/v\d+\/(?:debug\/)?beacon\/(blobs|blob_sidecars|data_column_sidecars)\/[^?]*(?:\?(.*))?/;

/** In SSZ. A column has no fixed size, so a list of them begins with an offset for each. */
const ITEM_BYTES: Readonly<Record<string, number>> = { blobs: 131_072, blob_sidecars: 131_928 };
const OFFSET_BYTES = 4;
const MAX_DEPTH = 16;

/** Adds these rules to the policy of a read, if it asks for such a list. */
export function withBlobRules(policy: Policy, path: string): Policy {
  const [, kind, query] = BLOB_LIST.exec(path) ?? [];
  if (kind === undefined) return policy;
  const values = new URLSearchParams(query).getAll(
    kind === 'blobs' ? 'versioned_hashes' : 'indices',
  );
  const named = new Set(values.join().toLowerCase().match(/\w+/g)).size;
  // A node that has the block and lacks its blobs shows that it has some, so no empty list is true.
  let atLeast = named;
  return {
    ...policy,
    holdBackBytes: Infinity,
    async classify(response, facts) {
      const count = response.status === 200 && atLeast > 0 ? countItems(kind, response) : null;
      if (count !== null && count < atLeast) {
        return { kind: 'missing_data', reason: `has only ${count} of the items asked for` };
      }
      const usual = (await policy.classify?.(response, facts)) ?? ACCEPT;
      if (usual.kind === 'missing_data' && response.status !== 404) atLeast ||= 1;
      return usual;
    },
  };
}

/** Null if the body is no list. */
function countItems(kind: string, { headers, text }: NodeResponse): number | null {
  if (text === null) return null;
  if (headerValue(headers, 'content-type')?.startsWith('application/octet-stream')) {
    const size = ITEM_BYTES[kind];
    if (size !== undefined) return Math.floor(text.length / size);
    return text.length < OFFSET_BYTES ? 0 : text.readUInt32LE(0) / OFFSET_BYTES;
  }
  const data = objectMembers(text)?.get('data');
  if (data === undefined || byteAt(data, 0) !== OPEN_ARRAY) return null;
  let count = 0;
  eachItem(data, 0, (start) => {
    count++;
    return skipValue(data, start, MAX_DEPTH);
  });
  return count;
}
