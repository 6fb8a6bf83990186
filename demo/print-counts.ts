import { compareStreams } from '../test/kit/oracles.ts';
import type { Client } from './client.ts';

/** Prints what the client saw against the chain's own record. True if nothing was amiss. */
export function printCounts(
  client: Client,
  chain: { readonly blocks: readonly string[]; readonly logs: readonly string[] },
): boolean {
  const streams = Object.entries({
    blocks: compareStreams(client.blocks, chain.blocks),
    'logs (subscription)': compareStreams(client.subscriptionLogs, chain.logs),
    'logs (filter)': compareStreams(client.filterLogs, chain.logs),
  });
  const row = (label: string, value: number, rest = ''): void =>
    console.log(`  ${label.padEnd(20)}${String(value).padStart(5)}${rest}`);

  console.log('\nWhat the client saw, with its own retries and reconnects off:');
  row('requests', client.requests);
  row('failures', client.failures.length);
  for (const [label, { seen, missed, repeated, misplaced }] of streams) {
    row(label, seen, `   missed ${missed}   repeated ${repeated}   out of order ${misplaced}`);
  }
  row('longest wait', Math.round(client.longestWaitMs), ' ms');
  for (const failure of new Set(client.failures.slice(0, 3))) console.error(`\n${failure}`);

  const flaws = streams.map(([, each]) => each.missed + each.repeated + each.misplaced);
  return client.failures.length === 0 && flaws.every((count) => count === 0);
}
