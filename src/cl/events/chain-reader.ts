import { field } from '../../jsonrpc/json.js';
import type { Got, OwnGet } from '../client.js';
import { asRoot, asUint } from '../values.js';

export interface BlockHeader {
  readonly slot: number;
  readonly root: string;
  readonly parentRoot: string;
  readonly stateRoot: string;
  readonly isOptimistic: boolean;
}

export interface Checkpoint {
  readonly epoch: number;
  readonly root: string;
}

/** What catching up needs to know from the nodes. */
export interface Chain {
  head(): Promise<Got<BlockHeader>>;
  header(root: string): Promise<Got<BlockHeader>>;
  finalized(): Promise<Got<Checkpoint>>;
}

const MAX_HEADERS = 4096;

/** Reads the chain for all streams together, each header once. */
export class ChainReader implements Chain {
  private readonly headers = new Map<string, Promise<Got<BlockHeader>>>();

  constructor(private readonly get: OwnGet) {}

  async head(): Promise<Got<BlockHeader>> {
    const got = await this.get('/eth/v1/beacon/headers/head', readHeader);
    if (got.kind === 'found') this.remember(got.value.root, Promise.resolve(got));
    return got;
  }

  async header(root: string): Promise<Got<BlockHeader>> {
    const known = this.headers.get(root);
    if (known) return known;
    const asking = this.get(`/eth/v1/beacon/headers/${root}`, (json) => {
      const header = readHeader(json);
      return header?.root === root ? header : null;
    });
    this.remember(root, asking);
    const got = await asking;
    if (got.kind !== 'found' && this.headers.get(root) === asking) this.headers.delete(root);
    return got;
  }

  finalized(): Promise<Got<Checkpoint>> {
    return this.get('/eth/v1/beacon/states/head/finality_checkpoints', (json) => {
      const epoch = asUint(field(json, 'data', 'finalized', 'epoch'));
      const root = asRoot(field(json, 'data', 'finalized', 'root'));
      return epoch === null || root === null ? null : { epoch, root };
    });
  }

  private remember(root: string, header: Promise<Got<BlockHeader>>): void {
    this.headers.set(root, header);
    const [oldest] = this.headers.size > MAX_HEADERS ? this.headers.keys() : [];
    if (oldest) this.headers.delete(oldest);
  }
}

function readHeader(json: unknown): BlockHeader | null {
  const message = field(json, 'data', 'header', 'message');
  const slot = asUint(field(message, 'slot'));
  const root = asRoot(field(json, 'data', 'root'));
  const parentRoot = asRoot(field(message, 'parent_root'));
  const stateRoot = asRoot(field(message, 'state_root'));
  if (slot === null || root === null || parentRoot === null || stateRoot === null) return null;
  const isOptimistic = field(json, 'execution_optimistic') === true;
  return { slot, root, parentRoot, stateRoot, isOptimistic };
}
