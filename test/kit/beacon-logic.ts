// What a scripted beacon node answers and announces, given its view of the chain. There is no
// socket and no timer here.

import {
  ancestor,
  hashOf,
  route,
  ZERO_HASH,
  type Block,
  type Chain,
  type ChainView,
} from './chain.js';
import { jsonAnswer, type HttpAnswer, type HttpRequest } from './node-server.js';

type EventData = Record<string, unknown>;

export interface Checkpoint {
  readonly epoch: number;
  readonly block: Block;
}

const epochOf = (chain: Chain, block: Block): number =>
  Math.floor(block.slot / chain.slotsPerEpoch);

/** The checkpoint that many epochs before the head's: 1 is justified, 2 is finalized. */
export function checkpoint(chain: Chain, head: Block, epochsBack = 2): Checkpoint {
  const epoch = Math.max(0, epochOf(chain, head) - epochsBack);
  return { epoch, block: ancestor(head, 'slot', epoch * chain.slotsPerEpoch) };
}

export function blockEvent(block: Block): EventData {
  return { slot: String(block.slot), block: block.hash, execution_optimistic: false };
}

export function headEvent(chain: Chain, block: Block): EventData {
  const epoch = epochOf(chain, block);
  const lastBefore = (start: number): string =>
    ancestor(block, 'slot', start * chain.slotsPerEpoch - 1).hash;
  return {
    slot: String(block.slot),
    block: block.hash,
    state: block.stateRoot,
    epoch_transition: block.parent !== null && epochOf(chain, block.parent) < epoch,
    previous_duty_dependent_root: lastBefore(epoch - 1),
    current_duty_dependent_root: lastBefore(epoch),
    execution_optimistic: false,
  };
}

export function headV2Event(chain: Chain, block: Block, payload = 'full'): EventData {
  const { previous_duty_dependent_root, current_duty_dependent_root, ...rest } = headEvent(
    chain,
    block,
  );
  const data = {
    ...rest,
    payload_status: payload,
    current_epoch_dependent_root: previous_duty_dependent_root,
    next_epoch_dependent_root: current_duty_dependent_root,
  };
  return { version: chain.fork, data };
}

export function reorgEvent(chain: Chain, from: Block, to: Block): EventData {
  return {
    slot: String(to.slot),
    depth: String(from.slot - (route(from, to).removed[0]?.parent?.slot ?? 0)),
    old_head_block: from.hash,
    new_head_block: to.hash,
    old_head_state: from.stateRoot,
    new_head_state: to.stateRoot,
    epoch: String(epochOf(chain, to)),
    execution_optimistic: false,
  };
}

export function finalizedEvent({ epoch, block }: Checkpoint): EventData {
  return {
    block: block.hash,
    state: block.stateRoot,
    epoch: String(epoch),
    execution_optimistic: false,
  };
}

export interface EventStream {
  readonly topics: readonly string[];
  write(text: string): void;
}

const VALIDATOR_STATE =
  /^\/eth\/v1\/validator\/(prepare_beacon_proposer|proposer_preferences|register_validator|(?:beacon|sync)_committee_subscriptions)$/;
const BY_BLOCK =
  /^\/eth\/v[12]\/beacon\/(headers|blocks|states|execution_payload_envelopes)\/([^/]+)(\/root|\/finality_checkpoints)?$/;
const PUBLISH = /^\/eth\/v[12]\/beacon\/(pool\/\w+|blocks|blinded_blocks)$/;

const notFound = (): HttpAnswer => jsonAnswer({ code: 404, message: 'NOT_FOUND' }, 404);

/** What a beacon node answers. It has no socket and no timer. */
export class BeaconLogic {
  /** The status of `/eth/v1/node/health`. */
  health = 200;
  peers = 25;
  readonly syncing = {
    sync_distance: '0',
    is_syncing: false,
    is_optimistic: false,
    el_offline: false,
  };
  /** Event streams stay open and say nothing. */
  isMute = false;
  /** From Gloas on, a block's payload comes apart from it. */
  hasPayloads = true;
  readonly topics = new Set([
    ...['head', 'head_v2', 'block', 'finalized_checkpoint', 'chain_reorg'],
    ...['attestation', 'voluntary_exit', 'blob_sidecar', 'payload_attributes'],
  ]);
  readonly streams = new Set<EventStream>();
  /** The validator POSTs that it remembers, by the last word of their path. */
  readonly validatorState = new Map<string, HttpRequest[]>();

  readonly name: string;
  readonly view: ChainView;

  constructor(name: string, view: ChainView) {
    this.name = name;
    this.view = view;
    let finalized = checkpoint(view.chain, view.head).epoch;
    view.onMove(({ added, removed }) => {
      for (const block of added) this.emit('block', blockEvent(block));
      this.emit('head', headEvent(view.chain, view.head));
      const payload = this.hasPayloads ? 'full' : 'empty';
      this.emit('head_v2', headV2Event(view.chain, view.head, payload));
      const orphan = removed.at(-1);
      if (orphan) this.emit('chain_reorg', reorgEvent(view.chain, orphan, view.head));
      const latest = checkpoint(view.chain, view.head);
      if (latest.epoch > finalized) this.emit('finalized_checkpoint', finalizedEvent(latest));
      finalized = latest.epoch;
    });
  }

  emit(topic: string, data: unknown): void {
    if (this.isMute) return;
    for (const stream of this.streams) {
      if (!stream.topics.includes(topic)) continue;
      stream.write(`event: ${topic}\ndata: ${JSON.stringify(data)}\n\n`);
    }
  }

  /** Loses what a process loses when it ends. */
  forget(): void {
    this.streams.clear();
    this.validatorState.clear();
  }

  /** Everything but the event stream. */
  answer(request: HttpRequest): HttpAnswer {
    if (request.method === 'POST') return this.#post(request);
    const { chain, head } = this.view;
    switch (request.path) {
      case '/eth/v1/node/health':
        return { status: this.health };
      case '/eth/v1/node/version':
      case '/eth/v1/node/identity':
        return jsonAnswer({ data: { version: this.name } });
      case '/eth/v1/node/peer_count':
        return jsonAnswer({ data: { connected: String(this.peers), disconnected: '0' } });
      case '/eth/v1/node/syncing':
        return jsonAnswer({ data: { head_slot: String(head.slot), ...this.syncing } });
      case '/eth/v1/beacon/genesis':
        return jsonAnswer({
          data: {
            genesis_time: String(chain.genesisTime),
            genesis_validators_root: hashOf(`validators ${chain.id}`),
            genesis_fork_version: '0x00000000',
          },
        });
      case '/eth/v1/config/spec':
        return jsonAnswer({
          data: {
            SECONDS_PER_SLOT: String(chain.secondsPerSlot),
            SLOTS_PER_EPOCH: String(chain.slotsPerEpoch),
            GLOAS_FORK_VERSION: '0x07000000',
            GLOAS_FORK_EPOCH: chain.fork === 'gloas' ? '0' : '18446744073709551615',
            FULU_FORK_VERSION: '0x06000000',
            FULU_FORK_EPOCH: '0',
            ELECTRA_FORK_VERSION: '0x05000000',
            ELECTRA_FORK_EPOCH: '0',
          },
        });
      case '/eth/v1/beacon/headers':
        return this.#data([this.#header(head)]);
      default:
        return this.#byBlock(request.path);
    }
  }

  #post(request: HttpRequest): HttpAnswer {
    const kind = VALIDATOR_STATE.exec(request.path)?.[1];
    if (kind) this.validatorState.set(kind, [...(this.validatorState.get(kind) ?? []), request]);
    return kind || PUBLISH.test(request.path) ? { status: 200 } : notFound();
  }

  #byBlock(path: string): HttpAnswer {
    const [, resource = '', id = '', part = ''] = BY_BLOCK.exec(path) ?? [];
    const block = resource ? this.#find(id) : undefined;
    if (!block) return notFound();
    const point = (epochsBack: number): unknown => {
      const found = checkpoint(this.view.chain, block, epochsBack);
      return { epoch: String(found.epoch), root: found.epoch > 0 ? found.block.hash : ZERO_HASH };
    };
    switch (resource + part) {
      case 'headers':
        return this.#data(this.#header(block));
      case 'blocks':
        return this.#data(signed(block));
      case 'execution_payload_envelopes':
        return this.hasPayloads ? this.#data({ message: {} }) : notFound();
      case 'blocks/root':
        return this.#data({ root: block.hash });
      case 'states/root':
        return this.#data({ root: block.stateRoot });
      case 'states/finality_checkpoints':
        return this.#data({
          previous_justified: point(2),
          current_justified: point(1),
          finalized: point(2),
        });
      default:
        return notFound();
    }
  }

  #find(id: string): Block | undefined {
    const { view } = this;
    if (id === 'head') return view.head;
    if (id === 'genesis') return view.chain.genesis;
    if (id === 'finalized') return checkpoint(view.chain, view.head).block;
    return id.startsWith('0x') ? view.byHash(id) : view.find('slot', Number(id));
  }

  #header(block: Block): unknown {
    const canonical = this.view.find('slot', block.slot) === block;
    return { root: block.hash, canonical, header: signed(block) };
  }

  #data(data: unknown): HttpAnswer {
    return jsonAnswer({ execution_optimistic: this.syncing.is_optimistic, finalized: false, data });
  }
}

function signed(block: Block): unknown {
  const message = {
    slot: String(block.slot),
    proposer_index: String(block.slot % 64),
    parent_root: block.parent?.hash ?? ZERO_HASH,
    state_root: block.stateRoot,
    body_root: hashOf(`body ${block.hash}`),
  };
  return { message, signature: `0x${'0'.repeat(192)}` };
}
