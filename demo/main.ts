// Three anvil nodes, the daemon before them, and a client that carries on while they fail.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { anvil } from '../test/kit/real/anvil.ts';
import { Config } from '../test/kit/config.ts';
import { ElNetwork } from '../test/kit/real/el-network.ts';
import { exitOnSignals } from '../test/kit/process.ts';
import { startDaemon, type Daemon } from '../test/kit/daemon.ts';
import { until } from '../test/kit/until.ts';
import { Client, logKey } from './client.ts';
import { printCounts } from './print-counts.ts';

const USAGE = 'usage: npm run demo [-- --keep]';
const BLOCK_MS = 500;
const PAUSE_MS = 4000;

function say(text: string): void {
  console.log(`${(performance.now() / 1000).toFixed(1).padStart(5)}s  ${text}`);
}

const describe = (error: unknown): string => (error instanceof Error ? error.message : `${error}`);

function config({ nodes }: ElNetwork, adminToken: string): Config {
  return new Config({ 'global.failback_delay_ms': 3000, 'admin.token': adminToken })
    .add(nodes.slice(0, 2))
    .add(nodes.slice(2), 'backup');
}

function printUrls(network: ElNetwork, { url, wsUrl, program }: Daemon): void {
  console.log(`
  JSON-RPC      ${url}/el
  WebSocket     ${wsUrl}/el/ws
  status page   ${url}/
  status, JSON  ${url}/status
  metrics       ${url}/metrics

  vixy          ${url}  pid ${program.pid}`);
  for (const [index, node] of network.nodes.entries()) {
    const tier = index < 2 ? 'primary' : 'backup';
    console.log(`  ${node.name.padEnd(14)}${node.url}  pid ${node.program.pid}  ${tier}`);
  }
  console.log();
}

/** Repeats the daemon's own account of each health change and switch. */
async function echoEvents(daemon: Daemon): Promise<void> {
  const shown = new Set<string>();
  const echo = async (print: (text: string) => void): Promise<void> => {
    for (const { time, message } of (await daemon.status()).events) {
      if (!shown.has(time + message)) print(`  vixy: ${message}`);
      shown.add(time + message);
    }
  };
  await echo(() => undefined);
  setInterval(() => echo(say).catch(() => undefined), 250).unref();
}

async function breakNodes(network: ElNetwork, daemon: Daemon, client: Client): Promise<void> {
  const active = async (): Promise<string | null> => (await daemon.status()).el_active;
  const watch = async (what: string, isDone: (name: string) => boolean): Promise<void> => {
    const check = (): Promise<boolean> => active().then((name) => name !== null && isDone(name));
    await until(check, what, { program: daemon.program });
    await sleep(PAUSE_MS);
    const { requests, failures, blocks } = client;
    say(`  client: ${requests} requests, ${failures.length} failed, ${blocks.length} blocks`);
  };

  const first = network.node(await active());
  say(`A viem client follows blocks and logs, and sends calls. ${first.name} is active.`);
  await watch('an active node', () => true);

  say(`Killing ${first.name} (SIGKILL).`);
  await network.betweenBlocks(() => first.kill());
  await watch(`traffic to leave ${first.name}`, (name) => name !== first.name);

  const second = network.node(await active());
  say(`Freezing ${second.name} (SIGSTOP): its connections stay open, and it answers nothing.`);
  await network.betweenBlocks(() => second.freeze());
  await watch(`traffic to leave ${second.name}`, (name) => name !== second.name);

  say(`Bringing ${first.name} back, with an empty chain to catch up on.`);
  await first.start();
  await watch(`traffic to return to ${first.name}`, (name) => name === first.name);
  await second.thaw();
}

async function play(network: ElNetwork, daemon: Daemon): Promise<boolean> {
  const client = new Client(`${daemon.url}/el`, `${daemon.wsUrl}/el/ws`);
  const start = network.height;
  await client.start(network.contract);
  network.keepMining(BLOCK_MS, (error) => say(`No block: ${describe(error)}`));
  await breakNodes(network, daemon, client);
  await network.stopMining();

  const blocks = network.blocks.slice(start + 1).map((block) => block.hash);
  const logs = (await network.logsAfter(start)).map(logKey);
  const hasAll = (): boolean =>
    client.blocks.at(-1) === blocks.at(-1) &&
    [client.subscriptionLogs, client.filterLogs].every((seen) => seen.at(-1) === logs.at(-1));
  // What has not come by then is counted as missed.
  await until(hasAll, 'the last block', { timeoutMs: 10_000 }).catch(() => undefined);
  await client.stop();
  return printCounts(client, { blocks, logs });
}

async function main(keep: boolean): Promise<number> {
  let exitCode: number | null = null;
  exitOnSignals((signal) => exitCode ?? 128 + signal);

  say('Starting three anvil nodes on one chain, and vixy before them.');
  const network = await ElNetwork.start(anvil);
  const adminToken = randomBytes(16).toString('hex');
  const daemon = await startDaemon({ config: config(network, adminToken) });
  await daemon.allHealthy();
  printUrls(network, daemon);
  await echoEvents(daemon);
  exitCode = (await play(network, daemon)) ? 0 : 1;

  if (keep) {
    network.keepMining(1000, () => undefined);
    console.log('\nStill running, with a block each second. Ctrl-C stops everything.');
    printUrls(network, daemon);
    const vixy = `node dist/cli/main.js`;
    console.log(`Try \`kill -9 PID\`, \`kill -STOP PID\` and \`kill -CONT PID\` on a node, or:
  ${vixy} status --watch --url ${daemon.url}
  VIXY_ADMIN_TOKEN=${adminToken} ${vixy} drain anvil-1 --url ${daemon.url}
The config is ${daemon.configFile}\n`);
    await daemon.program.exited;
    say('vixy has stopped, so the nodes stop too.');
  }
  await Promise.all([daemon.close(), network.close()]);
  return exitCode;
}

const args = process.argv.slice(2);
const unknown = args.find((arg) => arg !== '--keep');
if (unknown === '--help' || unknown === '-h') console.log(USAGE);
else if (unknown !== undefined) {
  console.error(`unknown argument ${unknown}\n${USAGE}`);
  process.exitCode = 2;
} else {
  // Exiting ends every child, whatever state a failure has left it in.
  process.exit(
    await main(args.includes('--keep')).catch((error: unknown) => {
      console.error(`The demo failed: ${describe(error)}`);
      return 1;
    }),
  );
}
