// An operator's commands: drain, undrain, pin and unpin. Each becomes inputs for the reducer, or is
// refused with a message.

import { step, type Input } from './reducer.js';
import {
  isAvailable,
  nodeById,
  type HealthState,
  type Moment,
  type NodeHealth,
  type Rules,
} from './state.js';

export type Command =
  | { readonly kind: 'drain'; readonly name: string; readonly force: boolean }
  | { readonly kind: 'undrain' | 'pin'; readonly name: string }
  | { readonly kind: 'unpin' };

export type CommandResult =
  | {
      readonly ok: true;
      readonly message: string;
      readonly node: string | null;
      /** Empty when all is as the operator asks already. */
      readonly inputs: readonly Input[];
    }
  | { readonly ok: false; readonly why: 'unknown_node' | 'last_node'; readonly message: string };

/** What an operator's command means for the state, or why it is refused. */
export function applyCommand(
  state: HealthState,
  command: Command,
  rules: Rules,
  at: Moment,
): CommandResult {
  const layer = rules.layer.toUpperCase();
  if (command.kind === 'unpin') {
    const node = state.pinned;
    if (node === null) return { ok: true, message: `no ${layer} node is pinned`, node, inputs: [] };
    const inputs = [{ kind: 'pin', name: null } as const];
    return { ok: true, message: `${node} is no longer pinned`, node, inputs };
  }

  const { name } = command;
  const configured = state.nodes.filter(({ removed }) => !removed);
  const node = configured.find((candidate) => candidate.name === name);
  if (node === undefined) {
    const known = configured.map((candidate) => candidate.name).join(', ') || 'none';
    const message = `no ${layer} node is named ${name}; the ${layer} nodes are: ${known}`;
    return { ok: false, why: 'unknown_node', message };
  }
  const done = (state: string, ...inputs: Input[]): CommandResult => {
    return { ok: true, message: `${name} is ${state}`, node: name, inputs };
  };
  const undrain: Input = { kind: 'drain', id: node.id, drained: false };
  const isPinned = state.pinned === name;

  switch (command.kind) {
    case 'drain': {
      if (node.drained) return done('already drained');
      const drain: Input = { ...undrain, drained: true };
      if (!command.force && isLast(state, node, step(state, drain, rules, at).state)) {
        const last = node.healthy ? `last healthy ${layer} node` : `last ${layer} node that serves`;
        const message = `${name} is the ${last}; use --force (?force=true) to drain it all the same`;
        return { ok: false, why: 'last_node', message };
      }
      return done(
        isPinned ? 'drained; its pin holds again once it is undrained' : 'drained',
        drain,
      );
    }
    case 'undrain':
      return node.drained ? done('no longer drained', undrain) : done('not drained');
    case 'pin': {
      if (isPinned && !node.drained) return done('already pinned');
      // A pin contradicts a drain, so the later command wins.
      const state = node.drained ? 'pinned and no longer drained' : 'pinned';
      const caveat = node.healthy ? '' : '; it becomes active once it is healthy';
      return done(state + caveat, { kind: 'pin', name }, undrain);
    }
  }
}

function isLast(state: HealthState, node: NodeHealth, drained: HealthState): boolean {
  if (isAvailable(node)) return state.nodes.filter(isAvailable).length === 1;
  return node.id === state.active && nodeById(drained, drained.active) === undefined;
}
