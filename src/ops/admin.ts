// Serves `/admin`, where an operator with the admin token drains, undrains and pins nodes, and
// reloads the config.
import type { IncomingMessage } from 'node:http';
import type { Layer } from '../config/config.js';
import type { ReloadResult } from '../config/reload.js';
import { sameSecret } from '../config/secrets.js';
import type { ControlResult, Controls } from '../pool/pool.js';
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
  readonly reload: () => Promise<ReloadResult>;
  readonly restart: () => Promise<RestartResult>;
  readonly isStopping: boolean;
}

const routes =
  '/admin/{el,cl}/NAME/{drain,undrain,pin}, /admin/{el,cl}/unpin, /admin/reload and /admin/restart';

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
      return controlReply(await deps.pools[command.layer].undrain(command.node));
    case 'drain':
      return controlReply(await deps.pools[command.layer].drain(command.node, isForced(request)));
  }
}

function isForced({ url = '' }: IncomingMessage): boolean {
  const force = new URLSearchParams(url.split('?')[1]).get('force');
  return force === 'true' || force === '1' || force === '';
}

function controlReply(result: ControlResult): Reply {
  const status = result.ok ? 200 : result.why === 'unknown_node' ? 404 : 409;
  return jsonReply(status, { message: result.message });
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
  | { readonly action: 'drain' | 'undrain' | 'pin'; readonly layer: Layer; readonly node: string };

/** What a path under `/admin` asks for; null if it is no route. A node's name is percent-encoded. */
export function readAdminPath(path: string): AdminAction | null {
  if (path === '/admin/reload') return { action: 'reload' };
  if (path === '/admin/restart') return { action: 'restart' };
  const [root, admin, layer, name, action, ...rest] = path.split('/');
  if (root !== '' || admin !== 'admin' || (layer !== 'el' && layer !== 'cl')) return null;
  if (name === 'unpin' && action === undefined) return { action: 'unpin', layer };
  if (!name || rest.length > 0) return null;
  if (action !== 'drain' && action !== 'undrain' && action !== 'pin') return null;
  try {
    return { action, layer, node: decodeURIComponent(name) };
  } catch {
    return null;
  }
}
