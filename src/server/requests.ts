// Takes an HTTP request from its headers to its layer. It finds the target, checks access, reads
// the body, and chooses the headers that go on to a node. Operators' routes go to `ops/`.
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { ClLayer } from '../cl/layer.js';
import type { Layer } from '../config/config.js';
import type { ElLayer } from '../el/layer.js';
import { isHopByHop } from '../http/headers.js';
import { readEnvelope } from '../jsonrpc/request.js';
import { withoutBom } from '../jsonrpc/scan.js';
import type { OpsRoutes } from '../ops/routes.js';
import { RequestContext, type ContextDeps } from '../proxy/context.js';
import { Access, allowOrigin } from './access.js';
import { BodyReader, type BodyDone, type BodyLimit } from './body.js';
import type { ClientConnections } from './connections.js';
import { reject, rejectionReason, type Rejection } from './rejection.js';

export interface RequestDeps extends ContextDeps {
  readonly connections: ClientConnections;
  readonly el: Pick<ElLayer, 'serve'>;
  readonly cl: Pick<ClLayer, 'serve'>;
  readonly ops: Pick<OpsRoutes, 'serve'>;
}

const JSON_TYPE = 'application/json';
/** A rejected call is read so that the error can carry its id, but only up to this size. */
const ID_LIMIT: BodyLimit = { bytes: 65_536, key: '' };
const NOT_FOUND: Rejection = {
  status: 404,
  message: 'no such route: JSON-RPC is at /el, the beacon API at /cl, and the state at /status',
};
const NOT_A_PATH: Rejection = { status: 400, message: 'the request must name a path, not a URL' };
const NOT_POST: Rejection = { status: 405, message: 'JSON-RPC needs POST or a WebSocket upgrade' };

/** Routes and guards each HTTP request, and hands it to its layer. */
export class Requests {
  private readonly bodies: BodyReader;
  private compiled: Access;

  constructor(private readonly deps: RequestDeps) {
    this.bodies = new BodyReader(deps.config);
    this.compiled = new Access(deps.config());
  }

  get access(): Access {
    const config = this.deps.config();
    if (this.compiled.config !== config) this.compiled = new Access(config);
    return this.compiled;
  }

  /** Checks the connection limit and the token, which apply to every proxied request. */
  checkClient({ headers, socket }: IncomingMessage): Rejection | null {
    if (!this.deps.connections.isSurplus(socket)) return this.access.checkToken(headers);
    const limit = this.deps.config().limits.maxConnections;
    return { status: 503, message: `${limit} connections are open (limits.max_connections)` };
  }

  /** `awaitsContinue` when the client holds its body back until it is told to send it. */
  handle(request: IncomingMessage, response: ServerResponse, awaitsContinue: boolean): void {
    const { connections, ops } = this.deps;
    const { headers, method, socket, url = '' } = request;
    const target = targetOf(url);
    const isCall = target.kind === 'el' && method === 'POST';
    const layer = target.kind === 'el' ? 'el' : 'cl';
    connections.addRequest(socket, response, layer);
    if (connections.isSurplus(socket)) response.shouldKeepAlive = false;

    let rejection = this.access.checkOrigin(headers, isCall || target.kind === 'cl');
    if (rejection === null) {
      if (headers.origin !== undefined && allowOrigin(request, response, headers.origin)) return;
      if (target.kind !== 'cl' && !isCall) {
        if (ops.serve(request, response, target.path)) return;
        const missing = url.startsWith('/') ? NOT_FOUND : NOT_A_PATH;
        return this.reject(response, layer, target.kind === 'el' ? NOT_POST : missing);
      }
      rejection = this.checkClient(request);
    }
    if (target.kind === 'cl') {
      rejection ??= this.access.checkBeaconPath(method, target.url);
      if (rejection !== null) return this.reject(response, 'cl', rejection);
      return this.serveBeacon(request, response, target.url, awaitsContinue);
    }
    if (rejection === null) return this.serveCall(request, response, awaitsContinue);
    if (isCall && !awaitsContinue) this.rejectCall(request, response, rejection);
    else this.reject(response, layer, rejection);
  }

  private serveCall(request: IncomingMessage, response: ServerResponse, awaits: boolean): void {
    const limit = { bytes: this.deps.config().global.maxBodySize, key: 'global.max_body_size' };
    this.readBody(request, response, limit, awaits, (body) => {
      if (!Buffer.isBuffer(body)) return this.reject(response, 'el', body);
      // The proxy has read the body as UTF-8 JSON, so the node must, whatever the client called it.
      const headers = forwardedHeaders(request.headers, JSON_TYPE, this.access);
      this.deps.el.serve(this.openContext('el', response), body, headers, response);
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
      const headers = forwardedHeaders(sent, type, this.access);
      if (body !== null && type?.includes('json')) body = withoutBom(body);
      this.deps.cl.serve(
        this.openContext('cl', response),
        { method, path, headers, body },
        response,
      );
    };
    if (sent['content-length'] === undefined && sent['transfer-encoding'] === undefined) {
      return serve(null);
    }
    const bytes = this.deps.config().limits.maxClBodySize;
    this.readBody(request, response, { bytes, key: 'limits.max_cl_body_size' }, awaits, (body) => {
      if (Buffer.isBuffer(body)) serve(body.length > 0 ? body : null);
      else this.reject(response, 'cl', body);
    });
  }

  /** The request's deadline runs from here, once its body has arrived. */
  private openContext(layer: Layer, response: ServerResponse): RequestContext {
    const context = new RequestContext(this.deps, layer, 'client');
    context.client = this.deps.connections.clientOf(response.req.socket);
    if (response.destroyed) context.finish();
    else response.on('close', () => context.finish());
    return context;
  }

  private readBody(
    request: IncomingMessage,
    response: ServerResponse,
    limit: BodyLimit,
    awaitsContinue: boolean,
    done: BodyDone,
  ): void {
    const rejection = this.bodies.check(request, limit);
    if (rejection !== null) return done(rejection);
    if (awaitsContinue) response.writeContinue();
    this.bodies.read(request, response, limit, done);
  }

  private rejectCall(
    request: IncomingMessage,
    response: ServerResponse,
    rejection: Rejection,
  ): void {
    this.deps.counters.refused(rejectionReason(rejection));
    this.readBody(request, response, ID_LIMIT, false, (body) => {
      const { limits } = this.deps.config();
      reject(
        response,
        'el',
        rejection,
        Buffer.isBuffer(body) ? readEnvelope(body, limits) : undefined,
      );
    });
  }

  private reject(response: ServerResponse, layer: Layer, rejection: Rejection): void {
    this.deps.counters.refused(rejectionReason(rejection));
    reject(response, layer, rejection);
  }
}

/** The types that curl and fetch send by default are taken to mean JSON. */
function beaconBodyType(type: string | undefined): string {
  const isDefault = /^(application\/x-www-form-urlencoded|text\/plain|application\/json\s*;|$)/i;
  return type === undefined || isDefault.test(type) ? JSON_TYPE : type;
}

type RequestTarget =
  | { readonly kind: 'el'; readonly path: string }
  /** `url` is the beacon path with its query, as the client spelt it. */
  | { readonly kind: 'cl'; readonly url: string }
  | { readonly kind: 'other'; readonly path: string };

const EL_PATHS = new Set(['/', '/el', '/el/', '/el/ws', '/el/ws/']);

/** Which layer a request's URL belongs to. */
export function targetOf(url: string): RequestTarget {
  if (url.startsWith('/eth/')) return { kind: 'cl', url: url };
  if (url.startsWith('/cl/')) return { kind: 'cl', url: url.slice(3) };
  const mark = url.indexOf('?');
  const path = mark < 0 ? url : url.slice(0, mark);
  if (path === '/cl') return { kind: 'cl', url: `/${url.slice(3)}` };
  return { kind: EL_PATHS.has(path) ? 'el' : 'other', path };
}

/** Not forwarded: the proxy sets them itself, or they describe the body before it was inflated. */
const REPLACED = new Set([
  'host',
  'origin',
  'expect',
  'content-length',
  'content-encoding',
  'content-type',
  // These make a server use another method or path than the one that passed the access checks.
  'x-http-method-override',
  'x-original-url',
  'x-rewrite-url',
]);

const READABLE = /^(?:gzip|deflate|br|identity|[ ,])+$/i;

/** The client's headers that go on to a node, with `contentType` in place of its own. */
export function forwardedHeaders(
  headers: IncomingHttpHeaders,
  contentType: string | undefined,
  access: Access,
): string[] {
  const forwarded = contentType === undefined ? [] : ['content-type', contentType];
  for (const name in headers) {
    const value = headers[name];
    if (typeof value !== 'string' || REPLACED.has(name)) continue;
    if (isHopByHop(name, headers.connection)) continue;
    if (name === 'authorization' && access.isOwnCredential(value)) continue;
    forwarded.push(name, name === 'accept-encoding' ? readableCodings(value) : value);
  }
  return forwarded;
}

/** Drops codings such as zstd: a response must be inflated to be classified and redacted. */
function readableCodings(accepted: string): string {
  if (READABLE.test(accepted)) return accepted;
  const readable = accepted.split(',').filter((one) => READABLE.test(one.split(';')[0] ?? ''));
  return readable.join(',').trim() || 'identity';
}
