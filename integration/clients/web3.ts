import { HttpProvider, Web3, WebSocketProvider, type EventLog, type Transaction } from 'web3';
import { pingContract } from '../../test/kit/real/ping-contract.js';
import { poll, POLL_MS, type Library, type Sent, type Setup } from './library.js';

export function web3({ url, transport, isBatching, key, onError }: Setup): Library {
  const socket =
    transport === 'WebSocket' ? new WebSocketProvider(url, {}, { autoReconnect: false }) : null;
  socket?.on('error', onError);
  const client = new Web3({
    provider: socket ?? new HttpProvider(url),
    config: { transactionPollingInterval: POLL_MS },
  });
  const { eth } = client;
  const from = eth.accounts.wallet.add(key)[0]?.address;
  const contractAt = (address: string) => new eth.Contract(pingContract.abi, address);
  const valueOf = (event: unknown): number => Number((event as EventLog).returnValues.value);
  let stopPolling: (() => Promise<void>) | undefined;

  const send = (transaction: Transaction): Promise<Sent> =>
    new Promise((resolve, reject) => {
      const mined = eth.sendTransaction({ from, gas: 100_000, ...transaction });
      const receipt = async () => {
        const { status, contractAddress } = await mined;
        return { isSuccess: status === 1n, contractAddress: contractAddress ?? null };
      };
      void mined.on('transactionHash', (hash) => resolve({ hash, receipt })).catch(reject);
    });

  return {
    deploy: () => send({ data: pingContract.bytecode }),
    ping: (to, value) => send({ to, data: contractAt(to).methods.ping(value).encodeABI() }),
    async balances(addresses) {
      if (!isBatching) return Promise.all(addresses.map((address) => eth.getBalance(address)));
      const batch = new client.BatchRequest();
      const replies = addresses.map((address) =>
        batch.add<string>({ method: 'eth_getBalance', params: [address, 'latest'] }),
      );
      const [, ...balances] = await Promise.all([batch.execute({ timeout: 30_000 }), ...replies]);
      return balances.map(BigInt);
    },
    async watch(address, { blocks, pings }) {
      const contract = contractAt(address);
      if (socket) {
        const heads = await eth.subscribe('newHeads');
        heads.on('data', (header) => void blocks.push(Number(header.number)));
        heads.on('error', onError);
        const events = contract.events.Ping();
        events.on('data', (event) => void pings.push(valueOf(event)));
        events.on('error', onError);
        return;
      }
      // web3.js cannot watch over HTTP, so its users write this loop.
      let done = Number(await eth.getBlockNumber());
      stopPolling = poll(async () => {
        const toBlock = Number(await eth.getBlockNumber());
        if (toBlock < done) throw new Error(`the height fell from ${done} to ${toBlock}`);
        if (toBlock === done) return;
        const events = await contract.getPastEvents('Ping', { fromBlock: done + 1, toBlock });
        pings.push(...events.map(valueOf));
        while (done < toBlock) blocks.push(Number((await eth.getBlock(++done)).number));
      }, onError);
    },
    async close() {
      await stopPolling?.();
      await socket?.safeDisconnect();
    },
  };
}
