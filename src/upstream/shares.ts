// Shares what a node has to give, its connections or its requests per second, fairly between clients.
//
// Waiting requests take turns by method and by client. And a client gets another connection only while
// it holds less than four times as many as are still free. One alone can use four fifths of them,
// several get equal parts, and some are always left for whoever comes next. The same goes for a method,
// with a wider bound, so that others can still call a method of which one client has used its share.

/** On whose account a request is made. */
export interface Claim {
  /** One object for all requests of a client; null for the proxy's own. */
  readonly client: object | null;
  readonly method: string;
  /** The proxy's own queries, signed messages and duties go first, and have connections set aside. */
  readonly isUrgent: boolean;
}

export const OWN_CLAIM: Claim = { client: null, method: '', isUrgent: true };

const HELD_PER_FREE = { client: 4, method: 12 };
const URGENT_SHARE = 1 / 16;
/** A client chooses the method. Beyond this many, methods are no longer told apart. */
const MAX_METHODS = 256;

interface Account {
  held: number;
}

/** What one request counts against while it holds a connection. */
export interface Accounts {
  readonly client: Account;
  readonly method: Account;
}

/** Who holds how many of a node's connections. */
export class Shares {
  private readonly clients = new WeakMap<object, Account>();
  private readonly methods = {
    ordinary: new Map<string, Account>(),
    urgent: new Map<string, Account>(),
  };

  accountsOf({ client, method, isUrgent }: Claim): Accounts {
    let ofClient = client && this.clients.get(client);
    if (!ofClient) {
      ofClient = { held: 0 };
      if (client !== null) this.clients.set(client, ofClient);
    }
    const methods = isUrgent ? this.methods.urgent : this.methods.ordinary;
    return { client: ofClient, method: methods.get(method) ?? openAccount(methods, method) };
  }
}

function openAccount(accounts: Map<string, Account>, method: string): Account {
  if (accounts.size >= MAX_METHODS) {
    for (const [name, { held }] of accounts) if (held === 0 && name !== '') accounts.delete(name);
  }
  const name = accounts.size < MAX_METHODS ? method : '';
  const account = accounts.get(name) ?? { held: 0 };
  accounts.set(name, account);
  return account;
}

/** Whether a request may take one more of `limit` connections, of which `inUse` are taken. */
export function checkShare(
  accounts: Accounts,
  isUrgent: boolean,
  limit: number,
  inUse: number,
): Turn {
  const setAside = isUrgent || limit < 4 ? 0 : Math.ceil(limit * URGENT_SHARE);
  const free = limit - setAside - inUse;
  // The last free one is for a newcomer.
  const hasRoom = ({ held }: Account, perFree: number): boolean =>
    held === 0 ? free > 0 : held < (free - 1) * perFree;
  if (!hasRoom(accounts.method, HELD_PER_FREE.method)) return 'method';
  return hasRoom(accounts.client, HELD_PER_FREE.client) ? 'go' : 'client';
}

/** A waiting request may `go`, or its `client` or its whole `method` is passed over for now. */
export type Turn = 'go' | 'client' | 'method';

type ByClient<T> = Map<object | null, Set<T>>;

/** Waiting requests. Methods take turns, and so do the clients that wait for one method. */
export class FairQueue<T extends { readonly claim: Claim }> {
  size = 0;
  private readonly urgent = new Map<string, ByClient<T>>();
  private readonly ordinary = new Map<string, ByClient<T>>();

  add(request: T): void {
    const { client, method } = request.claim;
    const methods = this.methodsOf(request);
    const name = methods.has(method) || methods.size < MAX_METHODS ? method : '';
    const clients = methods.get(name) ?? new Map<object | null, Set<T>>();
    methods.set(name, clients.set(client, (clients.get(client) ?? new Set<T>()).add(request)));
    this.size++;
  }

  delete(request: T): void {
    if (this.size === 0) return;
    const { client, method } = request.claim;
    const methods = this.methodsOf(request);
    for (const name of [method, '']) {
      const clients = methods.get(name);
      const requests = clients?.get(client);
      if (!clients || !requests?.delete(request)) continue;
      this.size--;
      if (requests.size === 0) clients.delete(client);
      if (clients.size === 0) methods.delete(name);
    }
  }

  /** Removes and gives the request whose turn it is. */
  take(check: (request: T) => Turn, urgentFirst = true): T | undefined {
    const { urgent, ordinary } = this;
    for (const methods of urgentFirst ? [urgent, ordinary] : [ordinary, urgent]) {
      for (const [name, clients] of methods) {
        for (const [client, [request]] of clients) {
          const verdict = request === undefined ? 'client' : check(request);
          if (verdict === 'method') break;
          if (verdict === 'client' || request === undefined) continue;
          this.delete(request);
          sendToBack(clients, client);
          sendToBack(methods, name);
          return request;
        }
      }
    }
    return undefined;
  }

  private methodsOf({ claim }: T): Map<string, ByClient<T>> {
    return claim.isUrgent ? this.urgent : this.ordinary;
  }
}

function sendToBack<K, V>(map: Map<K, V>, key: K): void {
  const value = map.get(key);
  if (value === undefined || map.size === 1) return;
  map.delete(key);
  map.set(key, value);
}
