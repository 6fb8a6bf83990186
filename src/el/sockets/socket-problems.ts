import type { Node, Pool } from '../../pool/pool.js';

/** How far a socket got. Each stage that is reached disproves problems up to that stage. */
const STAGES = ['connect', 'subscribe', 'deliver'] as const;
type Stage = (typeof STAGES)[number];

/** Keeps `/status` true about each node's `ws_url`. */
export class SocketProblems {
  private readonly noted = new WeakMap<Node, { stage: Stage; problem: string }>();

  constructor(private readonly pool: Pool) {}

  failed(node: Node, stage: Stage, problem: string): void {
    const isNews = this.noted.get(node)?.problem !== problem;
    this.noted.set(node, { stage, problem });
    if (isNews) this.pool.noteSocket(node, problem);
  }

  /** A mute socket that reopens, for one, is still mute until it delivers. */
  passed(node: Node, stage: Stage): void {
    const noted = this.noted.get(node);
    if (!noted || STAGES.indexOf(noted.stage) > STAGES.indexOf(stage)) return;
    this.noted.delete(node);
    this.pool.noteSocket(node, null);
  }
}
