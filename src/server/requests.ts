import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ClLayer } from '../cl/layer.js';
import type { Config, Layer } from '../config/config.js';
import type { ElLayer } from '../el/layer.js';
import { readEnvelope } from '../jsonrpc/request.js';
import { withoutBom } from '../jsonrpc/scan.js';
import type { Counters } from '../lib/counters.js';
import type { OpsRoutes } from '../ops/ops-routes.js';
import { Access } from './access.js';
import { BodyReader, type BodyDone, type BodyLimit } from './body-reader.js';
import type { ClientConnections } from './client-connections.js';
import { allowOrigin } from './cors.js';
import { passingHeaders } from './passing-headers.js';
import { refuse, whyRefused, type Refusal } from './refusal.js';
import { routeOf } from './route.js';

export interface RequestParts {
  readonly config: () => Config;
  readonly counters: Counters;
  readonly connections: ClientConnections;
  readonly el: Pick<ElLayer, 'serve'>;
  readonly cl: Pick<ClLayer, 'serve'>;
  readonly ops: Pick<OpsRoutes, 'serve'>;
}

const JSON_TYPE = 'application/json';
/** A refused call is read only for its id, and only if that is cheap. */
const ID_LIMIT: BodyLimit = { bytes: 65_536, key: '' };
const NOT_FOUND: Refusal = {
  status: 404,
  message: 'no such route: JSON-RPC is at /el, the beacon API at /cl, and the state at /status',
};
const NOT_A_PATH: Refusal = { status: 400, message: 'the request must name a path, not a URL' };
const NOT_POST: Refusal = { status: 405, message: 'JSON-RPC needs POST or a WebSocket upgrade' };

/** Routes and guards each HTTP request, and hands it to its layer. */
export class Requests {
  private readonly bodies: BodyReader;
  private compiled: Access;

  constructor(private readonly parts: RequestParts) {
    this.bodies = new BodyReader(parts.config);
    this.compiled = new Access(parts.config());
  }

  get access(): Access {
    const config = this.parts.config();
    if (this.compiled.config !== config) this.compiled = new Access(config);
    return this.compiled;
  }

  /** What keeps a client from the proxied routes, whatever it asks for. */
  checkClient({ headers, socket }: IncomingMessage): Refusal | null {
    if (!this.parts.connections.isSurplus(socket)) return this.access.checkToken(headers);
    const limit = this.parts.config().limits.maxConnections;
    return { status: 503, message: `${limit} connections are open (limits.max_connections)` };
  }

  /** `awaitsContinue` when the client holds its body back until it is told to send it. */
  handle(request: IncomingMessage, response: ServerResponse, awaitsContinue: boolean): void {
    const { connections, ops } = this.parts;
    const { headers, method, socket, url = '' } = request;
    const route = routeOf(url);
    const isCall = route.kind === 'el' && method === 'POST';
    const layer = route.kind === 'el' ? 'el' : 'cl';
    connections.began(socket, response, layer);
    if (connections.isSurplus(socket)) response.shouldKeepAlive = false;

    let refusal = this.access.checkOrigin(headers, isCall || route.kind === 'cl');
    if (refusal === null) {
      if (headers.origin !== undefined && allowOrigin(request, response, headers.origin)) return;
      if (route.kind !== 'cl' && !isCall) {
        if (ops.serve(request, response, route.path)) return;
        const missing = url.startsWith('/') ? NOT_FOUND : NOT_A_PATH;
        return this.refuse(response, layer, route.kind === 'el' ? NOT_POST : missing);
      }
      refusal = this.checkClient(request);
    }
    if (route.kind === 'cl') {
      refusal ??= this.access.checkBeaconPath(method, route.target);
      if (refusal !== null) return this.refuse(response, 'cl', refusal);
      return this.serveBeacon(request, response, route.target, awaitsContinue);
    }
    if (refusal === null) return this.serveCall(request, response, awaitsContinue);
    if (isCall && !awaitsContinue) this.refuseCall(request, response, refusal);
    else this.refuse(response, layer, refusal);
  }

  private serveCall(request: IncomingMessage, response: ServerResponse, awaits: boolean): void {
    const limit = { bytes: this.parts.config().global.maxBodySize, key: 'global.max_body_size' };
    this.readBody(request, response, limit, awaits, (body) => {
      if (!Buffer.isBuffer(body)) return this.refuse(response, 'el', body);
      // The proxy has read the body as UTF-8 JSON, so the node must, whatever the client called it.
      this.parts.el.serve(body, passingHeaders(request.headers, JSON_TYPE, this.access), response);
    });
  }

  private serveBeacon(
    request: IncomingMessage,
    response: ServerResponse,
    path: string,
    awaits: boolean,
  ): void {
    const { headers: sent, method = 'GET' } = request;
    const serve = (body: Buffer | null): void => {
      const type = body === null ? sent['content-type'] : beaconBodyType(sent['content-type']);
      const headers = passingHeaders(sent, type, this.access);
      if (body !== null && type?.includes('json')) body = withoutBom(body);
      this.parts.cl.serve({ method, path, headers, body }, response);
    };
    if (sent['content-length'] === undefined && sent['transfer-encoding'] === undefined) {
      return serve(null);
    }
    const bytes = this.parts.config().limits.maxClBodySize;
    this.readBody(request, response, { bytes, key: 'limits.max_cl_body_size' }, awaits, (body) => {
      if (Buffer.isBuffer(body)) serve(body.length > 0 ? body : null);
      else this.refuse(response, 'cl', body);
    });
  }

  private readBody(
    request: IncomingMessage,
    response: ServerResponse,
    limit: BodyLimit,
    awaitsContinue: boolean,
    done: BodyDone,
  ): void {
    const refusal = this.bodies.check(request, limit);
    if (refusal !== null) return done(refusal);
    if (awaitsContinue) response.writeContinue();
    this.bodies.read(request, response, limit, done);
  }

  private refuseCall(request: IncomingMessage, response: ServerResponse, refusal: Refusal): void {
    this.parts.counters.refused(whyRefused(refusal));
    this.readBody(request, response, ID_LIMIT, false, (body) => {
      const { limits } = this.parts.config();
      refuse(
        response,
        'el',
        refusal,
        Buffer.isBuffer(body) ? readEnvelope(body, limits) : undefined,
      );
    });
  }

  private refuse(response: ServerResponse, layer: Layer, refusal: Refusal): void {
    this.parts.counters.refused(whyRefused(refusal));
    refuse(response, layer, refusal);
  }
}

/** What curl and fetch send when they are told no type means JSON here. */
function beaconBodyType(type: string | undefined): string {
  const isDefault = /^(application\/x-www-form-urlencoded|text\/plain|application\/json\s*;|$)/i;
  return type === undefined || isDefault.test(type) ? JSON_TYPE : type;
}
