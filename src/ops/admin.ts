// Serves `/admin`, where an operator with the admin token drains, undrains and pins nodes, waits
// for them, and reloads the config.
import type { IncomingMessage } from 'node:http';
import type { Layer } from '../config/config.js';
import type { ReloadResult } from '../config/reload.js';
import { sameSecret } from '../config/secrets.js';
import type { Controls } from '../pool/pool.js';
import type { Maintenance, WaitResult } from './maintenance.js';
import { jsonReply, type Reply } from './reply.js';

export type RestartResult =
  | { readonly outcome: 'refused' | 'failed'; readonly message: string }
  /** `moved` and `stayed` count WebSockets and event streams. */
  | {
      readonly outcome: 'done';
      readonly message: string;
      readonly pid: number;
      readonly moved: number;
      readonly stayed: number;
    };

interface AdminDeps {
  readonly token: string | null;
  readonly pools: Record<Layer, Controls>;
  readonly maintenance: Maintenance;
  readonly reload: () => Promise<ReloadResult>;
  readonly restart: () => Promise<RestartResult>;
  readonly isStopping: boolean;
}

const NODE_ACTIONS = ['drain', 'undrain', 'pin', 'wait-idle', 'wait-ready'] as const;
const WAIT_MS = { default: 25_000, max: 600_000 };
const REFUSAL_STATUS = { unknown_node: 404, last_node: 409, conflict: 409, not_yet: 504 };

const routes =
  '/admin/{el,cl}/NAME/{drain,undrain,pin,wait-idle,wait-ready}, /admin/{el,cl}/unpin, /admin/reload and /admin/restart';

/** Answers a request under `/admin`. */
export async function admin(
  request: IncomingMessage,
  path: string,
  deps: AdminDeps,
): Promise<Reply> {
  if (deps.token === null) {
    return jsonReply(404, { message: 'the admin routes are off: set token under [admin]' });
  }
  const given = /^Bearer +(.*)$/i.exec(request.headers.authorization ?? '')?.[1];
  if (given === undefined || !sameSecret(given, deps.token)) {
    const message = `the admin token is ${given === undefined ? 'missing' : 'wrong'}: send it as "Authorization: Bearer TOKEN"`;
    return jsonReply(401, { message }, { 'www-authenticate': 'Bearer' });
  }
  const command = readAdminPath(path);
  if (command === null) return jsonReply(404, { message: `no such route; there are ${routes}` });
  if (request.method !== 'POST') return jsonReply(405, { message: 'use POST' }, { allow: 'POST' });
  if (deps.isStopping) return jsonReply(503, { message: 'shutting down' });

  const { maintenance } = deps;
  const query = new URLSearchParams(request.url?.split('?')[1]);
  switch (command.action) {
    case 'reload':
      return reloadReply(await deps.reload());
    case 'restart':
      return restartReply(await deps.restart());
    case 'unpin':
      return controlReply(await deps.pools[command.layer].unpin());
    case 'pin':
      return controlReply(await deps.pools[command.layer].pin(command.node));
    case 'undrain':
      return controlReply(await maintenance.undrain(command.layer, command.node));
    case 'drain':
      return controlReply(await maintenance.drain(command.layer, command.node, isForced(query)));
    case 'wait-idle':
      return waitReply(query, (ms) => maintenance.waitIdle(command.layer, command.node, ms));
    case 'wait-ready':
      return waitReply(query, (ms) => maintenance.waitReady(command.layer, command.node, ms));
  }
}

function isForced(query: URLSearchParams): boolean {
  const force = query.get('force');
  return force === 'true' || force === '1' || force === '';
}

async function waitReply(
  query: URLSearchParams,
  wait: (timeoutMs: number) => Promise<WaitResult>,
): Promise<Reply> {
  const written = query.get('timeout_ms') ?? String(WAIT_MS.default);
  if (!/^\d+$/.test(written) || Number(written) > WAIT_MS.max) {
    return jsonReply(400, {
      message: `timeout_ms must be a whole number from 0 to ${WAIT_MS.max}`,
    });
  }
  return controlReply(await wait(Number(written)));
}

function controlReply(result: WaitResult): Reply {
  return jsonReply(result.ok ? 200 : REFUSAL_STATUS[result.why], { message: result.message });
}

function restartReply({ outcome, ...body }: RestartResult): Reply {
  return jsonReply({ done: 200, refused: 409, failed: 500 }[outcome], body);
}

function reloadReply(result: ReloadResult): Reply {
  return result.ok
    ? jsonReply(200, { message: result.message, needs_restart: result.needsRestart })
    : jsonReply(400, { message: result.message });
}

type AdminAction =
  | { readonly action: 'reload' }
  | { readonly action: 'restart' }
  | { readonly action: 'unpin'; readonly layer: Layer }
  | {
      readonly action: (typeof NODE_ACTIONS)[number];
      readonly layer: Layer;
      readonly node: string;
    };

/** What a path under `/admin` asks for; null if it is no route. A node's name is percent-encoded. */
export function readAdminPath(path: string): AdminAction | null {
  if (path === '/admin/reload') return { action: 'reload' };
  if (path === '/admin/restart') return { action: 'restart' };
  const [root, admin, layer, name, word, ...rest] = path.split('/');
  if (root !== '' || admin !== 'admin' || (layer !== 'el' && layer !== 'cl')) return null;
  if (name === 'unpin' && word === undefined) return { action: 'unpin', layer };
  const action = NODE_ACTIONS.find((one) => one === word);
  if (!name || !action || rest.length > 0) return null;
  try {
    return { action, layer, node: decodeURIComponent(name) };
  } catch {
    return null;
  }
}
