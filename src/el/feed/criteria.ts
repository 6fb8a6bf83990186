import { isList, isObject } from '../../jsonrpc/json.js';
import { readBytes, readQuantity, toQuantity } from '../hex.js';

/** Which logs a client wants. All hex is lower case. */
export interface Criteria {
  /** Null matches every address. Never empty. */
  readonly addresses: ReadonlySet<string> | null;
  /** One item for each position; null matches any topic, but the log must have one there. */
  readonly topics: readonly (ReadonlySet<string> | null)[];
  /** Null stands for `latest`, which bounds nothing that is still to come. */
  readonly fromBlock: number | null;
  readonly toBlock: number | null;
  /** As on geth, only `eth_getFilterLogs` looks at it. */
  readonly blockHash: string | null;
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
    if (criteria.toBlock !== null && (criteria.fromBlock ?? Infinity) > criteria.toBlock) {
      return 'invalid block range: fromBlock must be a number that is not above toBlock';
    }
    return criteria;
  } catch (error) {
    if (error instanceof Invalid) return error.message;
    throw error;
  }
}

/** As the argument of `eth_getLogs`. */
export function writeCriteria(criteria: Criteria): string {
  const { addresses, topics, fromBlock, toBlock, blockHash } = criteria;
  const bound = (number: number | null): string =>
    number === null ? 'latest' : toQuantity(number);
  return JSON.stringify({
    ...(blockHash === null
      ? { fromBlock: bound(fromBlock), toBlock: bound(toBlock) }
      : { blockHash }),
    address: addresses === null ? undefined : [...addresses],
    topics: topics.length === 0 ? undefined : topics.map((choices) => choices && [...choices]),
  });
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

function readBound(value: unknown, name: string): number | null {
  if (value === null || value === 'latest') return null;
  const number = value === 'earliest' ? 0 : readQuantity(value);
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
