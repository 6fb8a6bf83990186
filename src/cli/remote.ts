// The commands that show and steer a running daemon.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { layers, type Layer } from '../config/config.js';
import type { Environment } from '../config/load.js';
import {
  CommandError,
  FAILED,
  MISUSED,
  TIMED_OUT,
  type ControlCommand,
  type NodeCommand,
  type StatusCommand,
} from './args.js';
import { findDaemon, Unreachable, type AdminAnswer, type DaemonClient } from './daemon-client.js';
import { formatStatus } from './format-status.js';
import { printable } from './terminal.js';

/** The daemon bounds each step of a restart itself, and says which one took too long. */
const RESTART_TIMEOUT_MS = 900_000;
const WATCH_INTERVAL_MS = 1000;
const CLEAR_SCREEN = '\x1b[H\x1b[J';
/** A long wait is made of several requests, so that no balancer takes one for dead. */
const WAIT_REQUEST_MS = 25_000;
const WAIT_ANSWER_MARGIN_MS = 5000;
const WAIT_RETRY_MS = 500;
/** The daemon is shutting down, or the request's time was over first. */
const NOT_YET = new Set([503, 504]);

/** `vixy status`. It succeeds whenever the daemon answers, whatever the nodes' health. */
export async function runStatus(command: StatusCommand, env: Environment): Promise<number> {
  const daemon = await findDaemon(command, env);
  if (command.watch) return watch(daemon, command.json);
  const status = await daemon.status();
  console.log(command.json ? JSON.stringify(status, null, 2) : formatStatus(status));
  return 0;
}

/** Outlasts a restart of the daemon; ends on a signal, or when its reader has gone. */
async function watch(daemon: DaemonClient, json: boolean): Promise<number> {
  const stopped = new AbortController();
  const stop = (): void => stopped.abort();
  process.once('SIGINT', stop).once('SIGTERM', stop);
  process.stdout.once('error', stop);
  const redraw = process.stdout.isTTY && !json ? CLEAR_SCREEN : '';

  const show = async (): Promise<void> => {
    while (!stopped.signal.aborted) {
      try {
        const status = await daemon.status();
        console.log(json ? JSON.stringify(status) : `${redraw}${formatStatus(status)}\n`);
      } catch (error) {
        if (!(error instanceof CommandError)) throw error;
        // The old table goes too: it would look current.
        process.stdout.write(redraw);
        console.error(`vixy: ${error.message}`);
      }
      await sleep(WATCH_INTERVAL_MS);
    }
  };
  await Promise.race([show(), once(stopped.signal, 'abort')]);
  return 0;
}

/** Every command that needs the admin token. */
export async function runControl(command: ControlCommand, env: Environment): Promise<number> {
  const daemon = await findDaemon(command, env);
  daemon.token();
  if (command.name === 'reload') report(await daemon.admin('/admin/reload'));
  else if (command.name === 'restart')
    report(await daemon.admin('/admin/restart', RESTART_TIMEOUT_MS));
  else if (command.name === 'unpin') report(await daemon.admin(`/admin/${command.layer}/unpin`));
  else await controlNode(daemon, command);
  return 0;
}

async function controlNode(daemon: DaemonClient, command: NodeCommand): Promise<void> {
  const { name: action, force, waitMs } = command;
  const deadline = performance.now() + (waitMs ?? 0);
  const status = await daemon.status();
  const nodes = layers.flatMap((layer) =>
    status[`${layer}_nodes`].map(({ name }) => ({ layer, name })),
  );
  const { layer, name } = findNode(command.node, nodes);
  const path = `/admin/${layer}/${encodeURIComponent(name)}`;
  if (action !== 'wait')
    report(await daemon.admin(`${path}/${action}${force ? '?force=true' : ''}`));
  if (waitMs === null) return;

  const route = `${path}/${action === 'wait' ? 'wait-ready' : 'wait-idle'}`;
  const answer = await waitFor(daemon, route, deadline);
  if (!NOT_YET.has(answer.status)) return report(answer);
  const remark = action === 'drain' ? '; the drain holds' : '';
  throw new CommandError(TIMED_OUT, `gave up after ${waitMs / 1000} s: ${answer.message}${remark}`);
}

/** Asks until the answer is final or the time is up. It outlasts a restart of the daemon. */
async function waitFor(
  daemon: DaemonClient,
  route: string,
  deadline: number,
): Promise<AdminAnswer> {
  for (let shown = ''; ; await sleep(WAIT_RETRY_MS)) {
    const ms = Math.ceil(Math.min(Math.max(deadline - performance.now(), 0), WAIT_REQUEST_MS));
    const answer = await daemon
      .admin(`${route}?timeout_ms=${ms}`, ms + WAIT_ANSWER_MARGIN_MS)
      .catch((error: unknown) => {
        if (error instanceof Unreachable) return { status: 503, message: error.message };
        throw error;
      });
    if (!NOT_YET.has(answer.status) || performance.now() + WAIT_RETRY_MS >= deadline) return answer;
    if (answer.message !== shown) console.error(`waiting: ${(shown = answer.message)}`);
  }
}

function report({ status, message }: AdminAnswer): void {
  if (status !== 200) throw new CommandError(FAILED, message);
  console.log(message);
}

interface NamedNode {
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
