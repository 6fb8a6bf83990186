// Criteria say which logs a client wants. This module reads and writes them, matches logs against
// them by the rule of `eth_getLogs`, and tells what many of them want of a block together.

import { keccak_256 } from '@noble/hashes/sha3.js';
import { isList, isObject } from '../../jsonrpc/json.js';
import type { RpcError } from '../../jsonrpc/messages.js';
import { readBytes, readQuantity, toQuantity } from '../hex.js';
import type { FeedLog } from './blocks.js';

/**
 * Null stands for `latest`, which bounds nothing that is still to come. `earliest` stays a word: on a
 * node with pruned history it means the oldest block that is left, and block 0 is an error.
 */
type Bound = number | 'earliest' | null;

const heightOf = (bound: Bound): number | null => (bound === 'earliest' ? 0 : bound);

/** Which logs a client wants. All hex is lower case. */
export interface Criteria {
  /** Null matches every address. Never empty. */
  readonly addresses: ReadonlySet<string> | null;
  /** One item for each position; null matches any topic, but the log must have one there. */
  readonly topics: readonly (ReadonlySet<string> | null)[];
  readonly fromBlock: Bound;
  readonly toBlock: Bound;
  /** As on geth, only `eth_getFilterLogs` looks at it. */
  readonly blockHash: string | null;
}

/** Criteria as plain data, in the form that `eth_getLogs` takes and `readCriteria` reads. */
export interface PlainCriteria {
  readonly fromBlock?: string;
  readonly toBlock?: string;
  readonly blockHash?: string;
  readonly address?: readonly string[];
  readonly topics?: readonly (readonly string[] | null)[];
}

const MAX_POSITIONS = 4;
const MAX_CHOICES = 10_000;

class Invalid extends Error {}

/** Reads the criteria of a `logs` subscription or a log filter. A string says what is wrong. */
export function readCriteria(value: unknown): Criteria | string {
  if (!isObject(value)) return 'the log criteria must be an object';
  // geth reads these keys in any letter case; ignoring `Address` would send every log.
  const fields = new Map(Object.entries(value).map(([key, item]) => [key.toLowerCase(), item]));
  const field = (name: string): unknown => fields.get(name.toLowerCase()) ?? null;
  try {
    const criteria: Criteria = {
      addresses: readAddresses(field('address')),
      topics: readTopics(field('topics')),
      fromBlock: readBound(field('fromBlock'), 'fromBlock'),
      toBlock: readBound(field('toBlock'), 'toBlock'),
      blockHash: field('blockHash') === null ? null : hex(field('blockHash'), 32, 'blockHash'),
    };
    if (criteria.blockHash !== null && (field('fromBlock') ?? field('toBlock')) !== null) {
      return 'blockHash cannot be combined with fromBlock or toBlock';
    }
    if ((heightOf(criteria.fromBlock) ?? Infinity) > (heightOf(criteria.toBlock) ?? Infinity)) {
      return 'invalid block range: fromBlock must be a number that is not above toBlock';
    }
    return criteria;
  } catch (error) {
    if (error instanceof Invalid) return error.message;
    throw error;
  }
}

export function writeCriteria(criteria: Criteria): PlainCriteria {
  const { addresses, topics, fromBlock, toBlock, blockHash } = criteria;
  const bound = (value: Bound): string =>
    typeof value === 'number' ? toQuantity(value) : (value ?? 'latest');
  return {
    ...(blockHash === null
      ? { fromBlock: bound(fromBlock), toBlock: bound(toBlock) }
      : { blockHash }),
    ...(addresses !== null && { address: [...addresses] }),
    ...(topics.length > 0 && { topics: topics.map((choices) => choices && [...choices]) }),
  };
}

function readAddresses(value: unknown): ReadonlySet<string> | null {
  if (value === null) return null;
  const list = choices(value, 'addresses').map((item) => hex(item, 20, 'an address'));
  return list.length === 0 ? null : new Set(list);
}

function readTopics(value: unknown): Criteria['topics'] {
  if (value === null) return [];
  if (!isList(value)) throw new Invalid('topics must be a list');
  if (value.length > MAX_POSITIONS) throw new Invalid(`topics has over ${MAX_POSITIONS} positions`);
  return value.map((position) => {
    const list = choices(position, 'topics in one position');
    const topics = list.filter((item) => item !== null).map((item) => hex(item, 32, 'a topic'));
    return topics.length === 0 || list.includes(null) ? null : new Set(topics);
  });
}

function readBound(value: unknown, name: string): Bound {
  if (value === null || value === 'latest') return null;
  if (value === 'earliest') return value;
  const number = readQuantity(value);
  if (number === null) throw new Invalid(`${name} must be a hex number, "earliest" or "latest"`);
  return number;
}

function choices(value: unknown, what: string): readonly unknown[] {
  if (!isList(value)) return [value];
  if (value.length > MAX_CHOICES) throw new Invalid(`more than ${MAX_CHOICES} ${what}`);
  return value;
}

function hex(value: unknown, size: number, what: string): string {
  const bytes = readBytes(value, size);
  if (bytes === null) throw new Invalid(`${what} must be 0x and ${size * 2} hex digits`);
  return bytes;
}

export function invalidParams(problem: string): { readonly error: RpcError } {
  return { error: { code: -32602, message: `invalid params: ${problem}` } };
}

/** The number of addresses and topics that the criteria name. */
export function countTerms(criteria: Criteria | null): number {
  const sets = criteria === null ? [] : [criteria.addresses, ...criteria.topics];
  return sets.reduce((sum, set) => sum + (set?.size ?? 0), 0);
}

/** The rule of `eth_getLogs`. */
export function matches(criteria: Criteria, log: Omit<FeedLog, 'json'>): boolean {
  const { addresses, topics, fromBlock, toBlock } = criteria;
  if (addresses !== null && !addresses.has(log.address)) return false;
  if (log.blockNumber < (heightOf(fromBlock) ?? 0)) return false;
  if (log.blockNumber > (heightOf(toBlock) ?? Infinity)) return false;
  return topics.every((choices, position) => {
    const topic = log.topics[position];
    return topic !== undefined && (choices === null || choices.has(topic));
  });
}

/** More hashing than this would hold up the process, so further lookups count as matches. */
const MAX_BLOOM_LOOKUPS = 2000;

/** Everyone who wants logs, by address, which is how a node is asked for them. */
export class LogIndex<T> {
  /** Rises whenever a member is added. */
  version = 0;
  private readonly criteria = new Map<T, Criteria>();
  private readonly byAddress = new Map<string, Map<T, Criteria>>();
  private readonly addressless = new Map<T, Criteria>();

  get size(): number {
    return this.criteria.size;
  }

  /** Someone wants the logs of every address. */
  get wantsAll(): boolean {
    return this.addressless.size > 0;
  }

  addresses(): string[] {
    return [...this.byAddress.keys()];
  }

  add(member: T, criteria: Criteria): void {
    this.version++;
    this.criteria.set(member, criteria);
    if (criteria.addresses === null) this.addressless.set(member, criteria);
    for (const address of criteria.addresses ?? []) {
      const members = this.byAddress.get(address) ?? new Map<T, Criteria>();
      this.byAddress.set(address, members.set(member, criteria));
    }
  }

  delete(member: T): void {
    for (const address of this.criteria.get(member)?.addresses ?? []) {
      const members = this.byAddress.get(address);
      members?.delete(member);
      if (members?.size === 0) this.byAddress.delete(address);
    }
    this.addressless.delete(member);
    this.criteria.delete(member);
  }

  /** Whether the bloom matches the criteria of some member, for logs from these addresses; null stands for all. */
  expects(bloom: Buffer, addresses: readonly string[] | null): boolean {
    if (bloom.every((byte) => byte === 0)) return false;
    const known = new Map<string, boolean>();
    const has = (hex: string): boolean => {
      const found = known.get(hex) ?? (known.size >= MAX_BLOOM_LOOKUPS || bloomHas(bloom, hex));
      known.set(hex, found);
      return found;
    };
    const hasTopics = (members: ReadonlyMap<T, Criteria> | undefined): boolean =>
      [...(members?.values() ?? [])].some(({ topics }) =>
        topics.every((choices) => choices === null || [...choices].some(has)),
      );
    if (addresses === null && hasTopics(this.addressless)) return true;
    return (addresses ?? this.addresses()).some(
      (address) => has(address) && hasTopics(this.byAddress.get(address)),
    );
  }
}

/** Whether a block with this `logsBloom` may hold a log with this address or topic. */
function bloomHas(bloom: Buffer, hex: string): boolean {
  const hash = Buffer.from(keccak_256(Buffer.from(hex.slice(2), 'hex')));
  return [0, 2, 4].every((offset) => {
    const bit = hash.readUInt16BE(offset) & 2047;
    return (bloom.readUInt8(255 - (bit >> 3)) & (1 << (bit & 7))) !== 0;
  });
}
