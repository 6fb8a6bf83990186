import { createWalletClient, http, publicActions, webSocket, type Hex } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { foundry } from 'viem/chains';
import { pingContract } from '../../test/kit/real/ping-contract.js';
import { poll, POLL_MS, type Follower, type Listener, type Sent, type Setup } from './library.js';

export function viem({ url, transport, isBatching, key, onError }: Setup): Follower {
  const socket = webSocket(url, { retryCount: 0, reconnect: false });
  const client = createWalletClient({
    account: privateKeyToAccount(key),
    chain: foundry,
    pollingInterval: POLL_MS,
    transport: transport === 'HTTP' ? http(url, { retryCount: 0, batch: isBatching }) : socket,
  }).extend(publicActions);
  const { abi } = pingContract;
  const stops: (() => unknown)[] = [];
  const sent = (hash: Hex): Sent => ({
    hash,
    async receipt() {
      const receipt = await client.waitForTransactionReceipt({ hash, retryCount: 0 });
      const contractAddress = receipt.contractAddress ?? null;
      return { isSuccess: receipt.status === 'success', contractAddress };
    },
  });
  return {
    deploy: () => client.deployContract(pingContract).then(sent),
    ping: (address, value) =>
      client
        .writeContract({ abi, address, functionName: 'ping', args: [BigInt(value)] })
        .then(sent),
    balances: (addresses) =>
      Promise.all(addresses.map((address) => client.getBalance({ address }))),
    async watch(address, { blocks, pings }) {
      stops.push(
        client.watchBlockNumber({
          // Polling alone skips numbers. Over a socket, viem must not cover up a gap.
          emitMissed: transport === 'HTTP',
          onBlockNumber: (number) => blocks.push(Number(number)),
          onError,
        }),
        client.watchContractEvent({
          abi,
          address,
          onLogs: (logs) => pings.push(...logs.map((log) => Number(log.args.value))),
          onError,
        }),
      );
    },
    async follow(address, { onHead, onLog }) {
      if (transport === 'WebSocket') {
        // `watchBlocks` would fetch each block again by its number, and so hide a wrong head.
        const { subscribe } = client.transport as ReturnType<typeof socket>['value'] & {};
        type Head = Parameters<Listener['onHead']>[0];
        const onData = ({ result }: { result?: unknown }): void => onHead(result as Head);
        await subscribe({ params: ['newHeads'], onData, onError });
        stops.push(client.watchEvent({ address, onLogs: (logs) => logs.forEach(onLog), onError }));
        return;
      }
      const blocks = await client.createBlockFilter();
      const logs = await client.createEventFilter({ address });
      const step = async (): Promise<void> => {
        for (const blockHash of await client.getFilterChanges({ filter: blocks })) {
          onHead(await client.getBlock({ blockHash }));
        }
        (await client.getFilterChanges({ filter: logs })).forEach(onLog);
      };
      stops.push(poll(step, onError));
    },
    async close() {
      await Promise.all(stops.map((stop) => stop()));
      if (transport === 'WebSocket') (await socket({}).value?.getRpcClient())?.close();
    },
  };
}
