import type { Config, Layer, NodeConfig } from '../../config/config.js';
import { createRedact } from '../../config/secrets.js';
import { systemClock } from '../../lib/clock.js';
import { connectNode } from '../../upstream/node.js';
import type { Finding } from './finding.js';
import { markOtherChains } from './mark-other-chains.js';
import { NodeTrial } from './node-trial.js';

/** Tries every URL of a config, all at one time. The findings hold no secret. */
export async function probeNodes(config: Config): Promise<Finding[]> {
  const redact = createRedact(config.secrets);
  const timeoutMs = config.global.healthCheckTimeoutMs;

  const probeNode = async (layer: Layer, node: NodeConfig): Promise<Finding[]> => {
    const upstream = connectNode(node);
    const trial = new NodeTrial({ node, upstream, clock: systemClock, timeoutMs, redact });
    const [http, ws] = await Promise.all([
      layer === 'el' ? trial.execution() : trial.beacon(),
      node.ws && trial.socket(node.ws.origin),
    ]);
    await upstream.destroy();
    const where = { layer, node: node.name };
    const findings: Finding[] = [
      { ...where, key: layer === 'el' ? 'http_url' : 'url', origin: node.http.origin, ...http },
    ];
    if (node.ws && ws) findings.push({ ...where, key: 'ws_url', origin: node.ws.origin, ...ws });
    return findings.map((found) => ({ ...found, problem: found.problem && redact(found.problem) }));
  };

  const probeLayer = async (layer: Layer, chain: string | undefined): Promise<Finding[]> => {
    const findings = await Promise.all(config[layer].nodes.map((node) => probeNode(layer, node)));
    return markOtherChains(findings.flat(), chain);
  };

  const layers = [probeLayer('el', config.el.chainId?.toString()), probeLayer('cl', undefined)];
  return (await Promise.all(layers)).flat();
}
