import type { IncomingMessage } from 'node:http';
import type { Layer } from '../config/config.js';
import { sameSecret } from '../config/secrets.js';
import type { ControlResult, Controls } from '../pool/pool.js';
import { readAdminPath } from './read-admin-path.js';
import type { ReloadResult } from './reload-result.js';
import { jsonReply, type Reply } from './reply.js';

interface Parts {
  readonly token: string | null;
  readonly pools: Record<Layer, Controls>;
  readonly reload: () => Promise<ReloadResult>;
  readonly isStopping: boolean;
}

const routes = '/admin/{el,cl}/NAME/{drain,undrain,pin}, /admin/{el,cl}/unpin and /admin/reload';

/** Answers a request under `/admin`. */
export async function admin(request: IncomingMessage, path: string, parts: Parts): Promise<Reply> {
  if (parts.token === null) {
    return jsonReply(404, { message: 'the admin routes are off: set token under [admin]' });
  }
  const given = /^Bearer +(.*)$/i.exec(request.headers.authorization ?? '')?.[1];
  if (given === undefined || !sameSecret(given, parts.token)) {
    const message = `the admin token is ${given === undefined ? 'missing' : 'wrong'}: send it as "Authorization: Bearer TOKEN"`;
    return jsonReply(401, { message }, { 'www-authenticate': 'Bearer' });
  }
  const order = readAdminPath(path);
  if (order === null) return jsonReply(404, { message: `no such route; there are ${routes}` });
  if (request.method !== 'POST') return jsonReply(405, { message: 'use POST' }, { allow: 'POST' });
  if (parts.isStopping) return jsonReply(503, { message: 'shutting down' });

  switch (order.action) {
    case 'reload':
      return reloadReply(await parts.reload());
    case 'unpin':
      return controlReply(await parts.pools[order.layer].unpin());
    case 'pin':
      return controlReply(await parts.pools[order.layer].pin(order.node));
    case 'undrain':
      return controlReply(await parts.pools[order.layer].undrain(order.node));
    case 'drain':
      return controlReply(await parts.pools[order.layer].drain(order.node, isForced(request)));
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

function reloadReply(result: ReloadResult): Reply {
  return result.ok
    ? jsonReply(200, { message: result.message, needs_restart: result.needsRestart })
    : jsonReply(400, { message: result.message });
}
