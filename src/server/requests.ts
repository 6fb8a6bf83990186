// Takes an HTTP request from its headers to its layer. It finds the target, checks access, reads
// the body, and chooses the headers that go on to a node. Operators' routes go to `ops/`.
// Sockets and event streams outlast the config that let them in, so a reload checks them again.
import type { EventEmitter } from 'node:events';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { ClLayer } from '../cl/layer.js';
import { isFromValidator, routeName, routeOf } from '../cl/routes.js';
import type { Layer } from '../config/config.js';
import type { ElLayer } from '../el/layer.js';
import { isHopByHop } from '../http/headers.js';
import { readEnvelope } from '../jsonrpc/request.js';
import { withoutBom } from '../jsonrpc/scan.js';
import { TurnQueue } from '../lib/turn-queue.js';
import type { OpsRoutes } from '../ops/routes.js';
import { RequestContext, type Client, type ContextDeps } from '../proxy/context.js';
import { Access, allowOrigin } from './access.js';
import { BodyReader, type BodyDone, type BodyLimit } from './body.js';
import type { ClientConnections } from './connections.js';
import { isRejection, reject, rejectionReason, type Rejection } from './rejection.js';

export interface RequestDeps extends ContextDeps {
  readonly connections: ClientConnections;
  readonly el: Pick<ElLayer, 'serve'>;
  readonly cl: Pick<ClLayer, 'serve'>;
  readonly ops: Pick<OpsRoutes, 'serve'>;
}

/** A WebSocket or an event stream, with the request that opened it. */
interface Lasting {
  readonly request: IncomingMessage;
  readonly client: Client;
  readonly end: (reason: string) => void;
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
  /** One for each layer, so that neither's uploads can use up the other's total. */
  private readonly bodies: Record<Layer, BodyReader>;
  /** The sockets and event streams that are open, which a reload checks again. */
  private readonly lasting = new Set<Lasting>();
  private readonly turn = new TurnQueue();
  private compiled: Access;

  constructor(private readonly deps: RequestDeps) {
    this.bodies = { el: new BodyReader(deps.config), cl: new BodyReader(deps.config) };
    this.compiled = new Access(deps.config(), deps);
  }

  get access(): Access {
    const config = this.deps.config();
    if (this.compiled.config !== config) {
      this.compiled = new Access(config, this.deps, this.compiled);
    }
    return this.compiled;
  }

  /** Whose a proxied request or an upgrade is, unless it may not come in. */
  admit(request: IncomingMessage): Client | Rejection {
    if (!this.deps.connections.isSurplus(request.socket)) return this.identify(request);
    const limit = this.deps.config().limits.maxConnections;
    return { status: 503, message: `${limit} connections are open (limits.max_connections)` };
  }

  /** Until `channel` closes, calls `end` if a reload takes away what let the request in. */
  watch(
    request: IncomingMessage,
    client: Client,
    channel: EventEmitter,
    end: Lasting['end'],
  ): void {
    const lasting = { request, client, end };
    this.lasting.add(lasting);
    channel.once('close', () => this.lasting.delete(lasting));
  }

  /** Whose a socket or stream that is open would be under the config in force. */
  judge(request: IncomingMessage): Client | Rejection {
    return this.access.checkOrigin(request.headers, true) ?? this.identify(request);
  }

  /** Ends the sockets and streams that the config in force would refuse, or take for another's. */
  endRevoked(): void {
    const counts = new Map<string | null, number>();
    for (const lasting of this.lasting) {
      const { request, client, end } = lasting;
      const now = this.judge(request);
      if (now === client) continue;
      this.lasting.delete(lasting);
      counts.set(client.name, (counts.get(client.name) ?? 0) + 1);
      end(`the config was reloaded: ${isRejection(now) ? now.message : 'connect again'}`);
    }
    for (const [client, count] of counts) {
      const whose = client === null ? 'unnamed clients' : `the client ${client}`;
      const what = count === 1 ? '1 socket or stream' : `${count} sockets and streams`;
      this.deps.log.info({ client }, `closed ${what} of ${whose}, whose access has changed`);
    }
  }

  private identify({ headers, method, socket, url = '' }: IncomingMessage): Client | Rejection {
    const { access } = this;
    const target = targetOf(url);
    // A browser can set no header on an upgrade, and may hold back Basic auth from another site.
    const socketUrl = target.kind === 'el' && method === 'GET' ? url : '';
    const client = access.identify(headers, socketUrl) ?? this.deps.connections.clientOf(socket);
    if (isRejection(client)) return client;
    return (target.kind === 'cl' && access.checkBeaconPath(method, target.url, client)) || client;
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

    const badOrigin = this.access.checkOrigin(headers, isCall || target.kind === 'cl');
    if (badOrigin === null) {
      if (headers.origin !== undefined && allowOrigin(request, response, headers.origin)) return;
      if (target.kind !== 'cl' && !isCall) {
        if (ops.serve(request, response, target.path)) return;
        const missing = url.startsWith('/') ? NOT_FOUND : NOT_A_PATH;
        return this.reject(response, layer, target.kind === 'el' ? NOT_POST : missing);
      }
    }
    const client = badOrigin ?? this.admit(request);
    if (isRejection(client)) {
      if (isCall && !awaitsContinue) return this.rejectCall(response, client);
      return this.reject(response, layer, client);
    }

    const { access } = this;
    const serve = (body: Buffer | null): void => {
      // A reload may have taken the token away while the body was on its way.
      const sender = this.access === access ? client : this.identify(request);
      if (isRejection(sender)) return this.reject(response, layer, sender);
      const context = this.openContext(layer, sender, response);
      if (target.kind === 'cl') this.serveBeacon(context, sender, target.url, body, response);
      else this.serveCall(context, body ?? Buffer.alloc(0), response);
    };
    if (headers['content-length'] === undefined && headers['transfer-encoding'] === undefined) {
      return this.turn.add(() => serve(null));
    }
    const { global, limits } = access.config;
    const isUrgent = target.kind === 'cl' && isSignedOrDuty(method ?? '', target.url);
    const limit = isCall
      ? { bytes: global.maxBodySize, key: 'global.max_body_size' }
      : { bytes: limits.maxClBodySize, key: 'limits.max_cl_body_size', isUrgent };
    this.readBody(layer, response, limit, awaitsContinue, (body) => {
      if (Buffer.isBuffer(body)) this.turn.add(() => serve(body));
      else this.reject(response, layer, body);
    });
  }

  private serveCall(context: RequestContext, body: Buffer, response: ServerResponse): void {
    // The proxy has read the body as UTF-8 JSON, so the node must, whatever the client called it.
    const headers = forwardedHeaders(response.req.headers, JSON_TYPE, this.access);
    this.deps.el.serve(context, body, headers, response);
  }

  private serveBeacon(
    context: RequestContext,
    client: Client,
    path: string,
    read: Buffer | null,
    response: ServerResponse,
  ): void {
    const { headers: sent, method = 'GET' } = response.req;
    const isStream = routeOf(method, path).kind === 'events';
    const over = client.allowance?.admit(context, 1, isStream);
    if (over) {
      context.method = routeName(method, path);
      context.refuse(over.message);
      response.setHeader('Retry-After', over.retryAfter);
      return reject(response, 'cl', { status: 429, message: over.message });
    }
    if (isStream && !response.destroyed) {
      this.watch(response.req, client, response, () => response.destroy());
    }
    let body = read?.length ? read : null;
    const type = body === null ? sent['content-type'] : beaconBodyType(sent['content-type']);
    const headers = forwardedHeaders(sent, type, this.access);
    if (body !== null && type?.includes('json')) body = withoutBom(body);
    this.deps.cl.serve(context, { method, path, headers, body }, response);
  }

  /** The request's deadline runs from here, once its body has arrived. */
  private openContext(layer: Layer, client: Client, response: ServerResponse): RequestContext {
    const context = new RequestContext(this.deps, layer, 'client');
    context.open('http', client);
    if (response.destroyed) context.finish();
    else
      response.on('close', () => context.finish(response.headersSent ? response.statusCode : null));
    return context;
  }

  private readBody(
    layer: Layer,
    response: ServerResponse,
    limit: BodyLimit,
    awaitsContinue: boolean,
    done: BodyDone,
  ): void {
    const rejection = this.bodies[layer].check(response.req, limit);
    if (rejection !== null) return done(rejection);
    if (awaitsContinue) response.writeContinue();
    this.bodies[layer].read(response.req, response, limit, done);
  }

  private rejectCall(response: ServerResponse, rejection: Rejection): void {
    this.deps.counters.refused(rejectionReason(rejection));
    this.report(response.req, 'el', rejection);
    this.readBody('el', response, ID_LIMIT, false, (body) => {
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
    this.report(response.req, layer, rejection);
    reject(response, layer, rejection);
  }

  /** Reports a request or an upgrade that is turned away before it has a context. */
  report(req: IncomingMessage, layer: Layer, rejection: Rejection): void {
    // A browser's request for an icon is no request of a layer.
    const target = targetOf(req.url ?? '');
    if (target.kind === 'other') return;
    const context = new RequestContext(this.deps, layer, 'client');
    if (target.kind === 'cl') context.method = routeName(req.method ?? '', target.url);
    const named = this.access.identify(req.headers);
    const isKnown = named !== null && !isRejection(named);
    context.open('http', isKnown ? named : this.deps.connections.clientOf(req.socket));
    context.reject(rejection.status, rejection.message);
  }
}

function isSignedOrDuty(method: string, path: string): boolean {
  return routeOf(method, path).kind === 'publish' || isFromValidator(path);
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
