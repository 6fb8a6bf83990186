import type { Node } from '../pool/pool.js';
import { forwardError } from '../proxy/errors.js';
import type { Answer, ForwardError } from '../proxy/policy.js';

/** An attempt that did not end its job. */
export interface Setback {
  readonly node: Node;
  /**
   * `failed` is the node's fault and `own` the proxy's; both use up a retry. `lacks` and `declined`
   * are nobody's, and use up none.
   */
  readonly kind: 'failed' | 'own' | 'lacks' | 'declined';
  readonly reason: string;
  /** The request may have reached the node. */
  readonly sent: boolean;
  /** It may even have taken effect. */
  readonly mayHaveRun: boolean;
}

/** What has gone wrong with one job so far. */
export class Setbacks {
  readonly all: Setback[] = [];
  /** What the client gets if no attempt does better. */
  fallback: Answer | null = null;

  get failures(): number {
    return this.all.filter(({ kind }) => kind === 'failed' || kind === 'own').length;
  }

  /** The proxy's own error, for when there is no fallback. */
  error(repeatable: boolean): ForwardError {
    const story = this.all.map(({ node, reason }) => `${node.name}: ${reason}`).join('; ');
    if (this.all.some(({ kind }) => kind === 'declined')) {
      return forwardError('behind', `no node can answer in full yet (${story})`);
    }
    if (!repeatable && this.all.some(({ sent }) => sent)) {
      const message = `the request may have run, and is not safe to send again (${story})`;
      return forwardError('all_failed', message);
    }
    return forwardError('all_failed', `every attempt failed (${story})`);
  }
}
