import type { Layer } from '../../config/config.js';
import { CommandError, MISUSED } from '../command-error.js';
import { printable } from '../printable.js';

export interface NamedNode {
  readonly layer: Layer;
  readonly name: string;
}

/** The node that `NAME`, `el/NAME` or `cl/NAME` means. A name may hold a slash itself. */
export function findNode(written: string, nodes: readonly NamedNode[]): NamedNode {
  const fullName = ({ layer, name }: NamedNode): string => `${layer}/${name}`;
  const qualified = nodes.find((node) => fullName(node) === written);
  if (qualified !== undefined) return qualified;

  const [only, ...others] = nodes.filter(({ name }) => name === written);
  if (only !== undefined && others.length === 0) return only;
  const message =
    only === undefined
      ? `unknown node "${written}"; the daemon has ${nodes.map(fullName).join(', ')}`
      : `both layers have a node "${written}"; write el/${written} or cl/${written}`;
  throw new CommandError(MISUSED, printable(message));
}
