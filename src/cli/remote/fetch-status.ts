import { isTable } from '../../config/is-table.js';
import type { StatusDocument } from '../../ops/status-document.js';
import { CommandError, FAILED } from '../command-error.js';
import { jsonAt } from '../json-at.js';
import { askDaemon } from './ask-daemon.js';

/** A running daemon's `/status`. */
export async function fetchStatus(daemon: URL): Promise<StatusDocument> {
  const answer = await askDaemon(daemon, { method: 'GET', path: '/status', timeoutMs: 5000 });
  const document = jsonAt(answer.body);
  if (answer.status === 200 && isStatus(document)) return document;
  throw new CommandError(
    FAILED,
    `${daemon.origin} answers HTTP ${answer.status} with no vixy-ts status; give --url the daemon's main address`,
  );
}

/** Enough to tell this daemon from another server on the port, Chainbound's Vixy included. */
function isStatus(document: unknown): document is StatusDocument {
  const allHave = (list: unknown, ...keys: string[]): boolean =>
    Array.isArray(list) &&
    list.every((item) => isTable(item) && keys.every((key) => typeof item[key] === 'string'));
  return (
    isTable(document) &&
    typeof document.status === 'string' &&
    allHave(document.el_nodes, 'name', 'tier', 'reason', 'since') &&
    allHave(document.cl_nodes, 'name', 'tier', 'reason', 'since') &&
    allHave(document.events, 'time', 'message')
  );
}
