// The new process's side of a restart: it answers the old one's steps, which `successor.ts` tells in
// order, and stays in touch for as long as that process lingers.

import type { App } from '../app.js';
import { receiveConnections } from '../server/handover/arrivals.js';
import { Link } from '../server/handover/link.js';
import { FORMATS } from '../server/handover/protocol.js';
import { ListenError, type InheritedPort } from '../server/ports.js';
import { CommandError, FAILED } from './args.js';

/** In the environment of a process that a restart has started. */
export const SUCCESSOR_MARK = 'VIXY_HANDOVER';

/** The link to the process that this one is to replace; null after an ordinary start. */
export function findPredecessor(): Link | null {
  const isSuccessor = process.env[SUCCESSOR_MARK] !== undefined && process.send !== undefined;
  Reflect.deleteProperty(process.env, SUCCESSOR_MARK);
  return isSuccessor ? new Link(process) : null;
}

/** Resolves once this process is the proxy. Throws if the old one ends before this one listens. */
export function takeOver(link: Link, app: App, version: string): Promise<void> {
  const inherited = new Set<InheritedPort>();
  let isListening = false;
  app.watchProcess();
  link.on('prepare', (preview) => app.transfer.prepare(preview));
  link.on('state', ({ contents }) => app.transfer.take(contents, link.channel, link.closed));
  link.on('port', (port, handle) => void (handle && inherited.add({ ...port, handle })));
  link.on('listen', async () => {
    try {
      await app.listen(inherited);
    } catch (error) {
      // Only the host has changed, as from 127.0.0.1 to 0.0.0.0, and both cannot be bound at once.
      const taken = error instanceof ListenError && error.code === 'EADDRINUSE' && error.address;
      const blocker = taken && [...inherited].find(({ address }) => address.port === taken.port);
      if (!blocker) throw error;
      inherited.delete(blocker);
      blocker.handle.close();
      return { blockedBy: blocker.name };
    }
    for (const { handle } of inherited) handle.close();
    isListening = true;
    return { blockedBy: null };
  });
  receiveConnections(link, app.connections);

  return new Promise((resolve, reject) => {
    link.on('lead', () => resolve());
    void link.closed.then(() => {
      if (isListening) resolve();
      else reject(new CommandError(FAILED, 'the old process ended before it had handed over'));
    });
    void link.tell('hello', { version, formats: FORMATS });
  });
}
