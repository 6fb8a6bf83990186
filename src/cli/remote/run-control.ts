import type { Environment } from '../../config/expand-variables.js';
import { CommandError, FAILED, MISUSED } from '../command-error.js';
import { jsonAt } from '../json-at.js';
import type { ControlCommand } from '../parse-command.js';
import { printable } from '../printable.js';
import { askDaemon } from './ask-daemon.js';
import { fetchStatus } from './fetch-status.js';
import { findNode } from './find-node.js';

/** The daemon answers once the switch is done, which takes up to `catch_up_wait_ms`. */
const TIMEOUT_MS = 60_000;

/** `vixy drain`, `undrain`, `pin` and `unpin`. */
export async function runControl(command: ControlCommand, env: Environment): Promise<number> {
  const { url } = command;
  const token = readToken(env);
  const path = await adminPath(command);
  const answer = await askDaemon(url, { method: 'POST', path, token, timeoutMs: TIMEOUT_MS });

  const said = jsonAt(answer.body, 'message');
  if (typeof said !== 'string') {
    const advice = "give --url the daemon's main address";
    throw new CommandError(FAILED, `${url.origin} answers HTTP ${answer.status}; ${advice}`);
  }
  const message = printable(said);
  if (answer.status !== 200) throw new CommandError(FAILED, explain(answer.status, message));
  console.log(message);
  return 0;
}

function readToken(env: Environment): string {
  const token = env.VIXY_ADMIN_TOKEN?.trim() ?? '';
  if (/^[\x20-\x7e]+$/.test(token)) return token;
  const fault = token === '' ? 'is not set' : 'is not ASCII on one line';
  throw new CommandError(MISUSED, `VIXY_ADMIN_TOKEN ${fault}; set it to the config's admin.token`);
}

async function adminPath(command: ControlCommand): Promise<string> {
  if (command.name === 'unpin') return `/admin/${command.layer}/unpin`;
  const status = await fetchStatus(command.url);
  const nodes = (['el', 'cl'] as const).flatMap((layer) =>
    status[`${layer}_nodes`].map(({ name }) => ({ layer, name })),
  );
  const { layer, name } = findNode(command.node, nodes);
  const query = command.force ? '?force=true' : '';
  return `/admin/${layer}/${encodeURIComponent(name)}/${command.name}${query}`;
}

function explain(status: number, message: string): string {
  if (status === 401) {
    return "the daemon refused the token (HTTP 401); set VIXY_ADMIN_TOKEN to its config's admin.token";
  }
  const lacksFix = status === 409 && !message.includes('--force');
  return lacksFix ? `${message}; add --force to drain it anyway` : message;
}
