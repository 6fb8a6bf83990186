// `vixy check` validates a config file. With `--probe` it also prints what `check-probe.ts` finds
// at each node's URLs.
import type { Config } from '../config/config.js';
import { loadConfig, type Environment } from '../config/load.js';
import { CommandError, FAILED } from './args.js';
import type { Finding } from './check-probe.js';
import { formatTable } from './terminal.js';

/** `vixy check`. Without `probe` it contacts no node. */
export async function runCheck(
  { configFile, probe }: { readonly configFile: string; readonly probe: boolean },
  env: Environment,
): Promise<number> {
  const config = loadConfig(configFile, env);
  for (const warning of config.warnings) console.error(`warning: ${warning}`);
  console.log(`${configFile}: ok, ${countNodes(config)}`);
  if (!probe) return 0;

  const { probeNodes } = await import('./check-probe.js');
  const findings = await probeNodes(config);
  const heading = ['LAYER', 'NODE', 'KEY', 'URL', 'CHAIN', 'HEAD', 'RESULT'];
  console.log(`\n${formatTable([heading, ...findings.map(toRow)])}`);

  const failed = findings.filter(({ problem }) => problem !== null).length;
  if (failed > 0) throw new CommandError(FAILED, `${failed} of ${findings.length} URLs failed`);
  return 0;
}

function countNodes({ el, cl }: Config): string {
  const nodes = (count: number, kind: string): string =>
    `${count} ${kind} node${count === 1 ? '' : 's'}`;
  return `${nodes(el.nodes.length, 'el')} and ${nodes(cl.nodes.length, 'cl')}`;
}

function toRow({ layer, node, key, origin, chain = '-', head, problem }: Finding): string[] {
  const shortChain = layer === 'cl' ? chain.slice(0, 10) : chain;
  const result = problem === null ? 'ok' : `FAILED: ${problem}`;
  return [layer, node, key, origin, shortChain, head?.toString() ?? '-', result];
}
