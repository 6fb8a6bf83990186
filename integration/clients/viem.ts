import { createWalletClient, http, publicActions, webSocket, type Hex } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { foundry } from 'viem/chains';
import { pingContract } from '../../test/kit/real/ping-contract.ts';
import { POLL_MS, type Library, type Sent, type Setup } from './library.ts';

export function viem({ url, transport, isBatching, key, onError }: Setup): Library {
  const socket = webSocket(url, { retryCount: 0, reconnect: false });
  const client = createWalletClient({
    account: privateKeyToAccount(key),
    chain: foundry,
    pollingInterval: POLL_MS,
    transport: transport === 'HTTP' ? http(url, { retryCount: 0, batch: isBatching }) : socket,
  }).extend(publicActions);
  const { abi } = pingContract;
  const stops: (() => void)[] = [];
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
    async close() {
      for (const stop of stops) stop();
      if (transport === 'WebSocket') (await socket({}).value?.getRpcClient())?.close();
    },
  };
}
