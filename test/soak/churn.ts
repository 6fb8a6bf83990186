import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { EventClient, rpc, SocketClient } from '../kit/clients.js';
import { HeadTrail, LogLedger, type Header, type Log } from '../kit/oracles.js';
import type { Daemon } from '../kit/daemon.js';
import { MARKET, TOKEN } from '../kit/chain.js';
import type { Random } from './random.js';
import type { SoakNetwork } from './soak-network.js';

// Only the active node's own socket carries pending transactions. While a fault makes that node
// refuse it, a new subscriber is told so.
const NODE_DECLINES = /needs a working ws_url .* HTTP 404|rate limit exceeded/;

/** One client that comes, subscribes to everything, stays a moment, and leaves in any manner. */
export async function churn(
  { chains }: SoakNetwork,
  { url, wsUrl }: Daemon,
  random: Random,
  onProblem: (problem: unknown) => void,
  onDeclined: () => void,
): Promise<void> {
  const criteria = random.pick([{}, { address: TOKEN }, { address: [TOKEN, MARKET] }]);
  const stream = new EventClient(url, [random.pick(['head', 'block', 'attestation'])], onProblem);
  const socket = await SocketClient.connect(`${wsUrl}/el/ws`, { onProblem });
  try {
    const heads = new HeadTrail();
    let ledger: LogLedger | undefined;
    const ids = await Promise.all([
      socket.follow(['newHeads'], (header: Header) => heads.add(header)),
      socket.follow(['logs', criteria], (log: Log) => {
        (ledger ??= new LogLedger(chains.el.head.number)).apply(log);
      }),
    ]);
    const filter = await rpc(url, 'eth_newFilter', [criteria]);
    if (random.chance(20)) {
      await socket
        .follow(['newPendingTransactions'], () => {})
        .then(
          (id) => ids.push(id),
          (error: unknown) => (NODE_DECLINES.test(String(error)) ? onDeclined() : onProblem(error)),
        );
    }
    await sleep(random.int(0, 2500));
    assert(Array.isArray(await rpc(url, 'eth_getFilterChanges', [filter])));
    assert(await rpc(url, 'eth_uninstallFilter', [filter]), 'a filter was lost');
    for (const id of random.chance(50) ? ids : []) {
      assert(await socket.unsubscribe(id), 'a subscription was lost');
    }
  } finally {
    stream.close();
    socket.close(random.pick(['politely', 'abruptly']));
  }
}
