// Writes the response to a request that the server turns away before any node is asked. The body is
// an error in the form of the request's layer.
import { STATUS_CODES, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { beaconError } from '../cl/errors.js';
import type { Layer } from '../config/config.js';
import { writeJson } from '../http/responses.js';
import type { Envelope } from '../jsonrpc/messages.js';
import { errorReplies, errorReply } from '../jsonrpc/response.js';
import type { RefusalReason } from '../lib/counters.js';
import { withFate } from '../proxy/errors.js';

/** A request that the server turns away. */
export interface Rejection {
  readonly status: number;
  readonly message: string;
}

export function isRejection(value: object): value is Rejection {
  return 'status' in value;
}

export function rejectionReason({ status }: Rejection): RefusalReason {
  if (status === 401) return 'unauthorized';
  if (status === 403) return 'forbidden';
  return [408, 413, 431, 503].includes(status) ? 'limit' : 'bad_request';
}

/** With an `envelope`, the JSON-RPC errors carry the ids of its calls. */
function bodyOf(layer: Layer, rejection: Rejection, envelope?: Envelope): Buffer {
  const { status, message } = rejection.status < 500 ? rejection : withFate(rejection, false);
  if (layer === 'cl') return beaconError({ status, message });
  const error = { code: status === 503 ? -32005 : -32600, message };
  return envelope === undefined ? errorReply('null', error) : errorReplies(envelope, error);
}

export function reject(
  response: ServerResponse,
  layer: Layer,
  rejection: Rejection,
  envelope?: Envelope,
): void {
  if (response.headersSent) return;
  if (rejection.status === 401) response.setHeader('WWW-Authenticate', 'Bearer realm="vixy"');
  if (rejection.status === 405) response.setHeader('Allow', 'POST');
  writeJson(response, rejection.status, bodyOf(layer, rejection, envelope));
}

/** For a connection that Node's server has let go of: an upgrade, or bytes that are not HTTP. */
export function rejectConnection(socket: Duplex, layer: Layer, rejection: Rejection): void {
  const { status } = rejection;
  const body = bodyOf(layer, rejection);
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${body.length}`,
    ...(status === 503 ? ['Retry-After: 1'] : []),
    // A browser sends the `user:token@` of a WebSocket's URL only when it is asked for Basic auth.
    // Plain requests are not asked so, because there it would show a log-in box.
    ...(status === 401
      ? ['Basic', 'Bearer'].map((s) => `WWW-Authenticate: ${s} realm="vixy"`)
      : []),
  ];
  socket.on('error', () => socket.destroy());
  socket.end(Buffer.concat([Buffer.from(`${head.join('\r\n')}\r\n\r\n`), body]), () =>
    socket.destroy(),
  );
}
