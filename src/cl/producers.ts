import { parseJson } from '../jsonrpc/json.js';
import { byteAt, eachMember, OPEN_OBJECT, skipSpace, spells } from '../jsonrpc/scan.js';
import type { Clock } from '../lib/clock.js';
import type { Node } from '../pool/pool.js';
import { asUint } from './values.js';

const MAX_PRODUCTIONS = 128;
/** For this long the last producer is the best guess for a message that shows no slot. */
const RECENT_MS = 30_000;
/** In an SSZ block the state root follows the slot, the proposer and the parent root. */
const STATE_ROOT_AT = 48;

interface Production {
  readonly slot: number;
  readonly node: Node;
  readonly at: number;
  /** Hex, without `0x`. It tells apart two nodes' blocks for one slot. */
  readonly stateRoot: string | null;
}

/** Remembers which node produced which block, because only that node may hold its payload. */
export class Producers {
  /** Newest first. */
  private productions: readonly Production[] = [];

  constructor(private readonly clock: Clock) {}

  /** `block` is the node's answer, or the start of it. */
  note(slot: number, node: Node, block: Buffer): void {
    const production = { slot, node, at: this.clock.now(), stateRoot: stateRootOf(block, slot) };
    this.productions = [production, ...this.productions.slice(0, MAX_PRODUCTIONS - 1)];
  }

  ofSlot(slot: number): Node | undefined {
    return this.productions.find((production) => production.slot === slot)?.node;
  }

  ofSignedBlock(body: Buffer): Node | undefined {
    if (this.productions.length === 0) return undefined;
    const slot = signedSlot(body);
    if (slot === null) return this.latest();
    const rivals = this.productions.filter((production) => production.slot === slot);
    const holds = ({ stateRoot }: Production): boolean =>
      stateRoot !== null && (body.includes(stateRoot, 0, 'hex') || body.includes(stateRoot));
    return ((rivals.length > 1 ? rivals.find(holds) : undefined) ?? rivals[0])?.node;
  }

  /** Also the home of a payload envelope: it follows its block at once, in a layout that varies. */
  latest(): Node | undefined {
    const [last] = this.productions;
    return last && this.clock.now() - last.at < RECENT_MS ? last.node : undefined;
  }

  clear(): void {
    this.productions = [];
  }
}

function stateRootOf(block: Buffer, slot: number): string | null {
  // A block comes bare, or behind the offsets of a container that also holds its blobs.
  for (const at of block.length >= 4 ? [0, block.readUInt32LE()] : []) {
    const end = at + STATE_ROOT_AT + 32;
    if (end <= block.length && Number(block.readBigUInt64LE(at)) === slot) {
      return block.toString('hex', at + STATE_ROOT_AT, end);
    }
  }
  const key = block.indexOf('"state_root"');
  if (key < 0) return null;
  const digits = /0x([0-9a-f]{64})/i.exec(block.toString('latin1', key, key + 128))?.[1];
  // A copy, so that the text it was cut from can go.
  return digits ? Buffer.from(digits, 'hex').toString('hex') : null;
}

/** An offset and a signature stand before the message of every signed SSZ container. */
const MESSAGE_AT = 100;
const MAX_SLOT_BYTES = 32;

/** The slot of a signed block, bare or with its blobs, in JSON or SSZ. Null if it does not show. */
export function signedSlot(body: Buffer): number | null {
  const inSsz = sszSlot(body, 0) ?? (body.length >= 4 ? sszSlot(body, body.readUInt32LE()) : null);
  if (inSsz !== null) return inSsz;
  // Attestations have a "slot" too, and come first where keys are sorted: a search will not do.
  const signed = member(body, 'signed_block', 'signed_blinded_block') ?? body;
  const message = member(signed, 'message');
  const slot = message && member(message, 'slot');
  return slot && slot.length <= MAX_SLOT_BYTES ? asUint(parseJson(slot)) : null;
}

/** Builds no objects: parsed whole, a client's body can take many times its size. */
function member(json: Buffer, ...names: readonly string[]): Buffer | null {
  const at = skipSpace(json, 0);
  if (byteAt(json, at) !== OPEN_OBJECT) return null;
  const keys = names.map((name) => `"${name}"`);
  let found: Buffer | null = null;
  eachMember(json, at, Infinity, {
    member(keyStart, _keyEnd, start, end) {
      if (keys.some((key) => spells(json, keyStart, key))) found ??= json.subarray(start, end);
    },
  });
  return found;
}

function sszSlot(body: Buffer, at: number): number | null {
  if (body.length < at + MESSAGE_AT + 8 || body.readUInt32LE(at) !== MESSAGE_AT) return null;
  return asUint(Number(body.readBigUInt64LE(at + MESSAGE_AT)));
}
