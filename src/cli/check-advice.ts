// Recognises the usual mistakes in a node's URL from the way that a request failed, and says how
// to mend each. `vixy check --probe` prints these sentences.
import type { Layer } from '../config/config.js';

const ENGINE_PORT = '8551';
const USE_RPC_PORT = 'use the JSON-RPC port, usually 8545 (8546 for ws_url)';

/** What to do about a node that gave no answer, from the few words that say why. */
export function explainFailure(reason: string, origin: string): string {
  const { port } = new URL(origin);
  if (/refused/i.test(reason)) {
    const engine = port === ENGINE_PORT ? `; ${port} is the engine port: ${USE_RPC_PORT}` : '';
    return `${reason}: nothing listens there; check the port, and that the node runs with this API turned on${engine}`;
  }
  if (/certificate/i.test(reason)) {
    return `${reason}; if a private authority signed it, name its certificate in NODE_EXTRA_CA_CERTS`;
  }
  if (/TLS|SSL/.test(reason)) return `${reason}; for a plain port, write http:// or ws://`;
  return `${reason}; check the host, the port, the scheme and any firewall`;
}

/** What to do about an HTTP status with one usual cause; else null. `text` quotes the node. */
export function explainStatus(
  status: number,
  text: string,
  origin: string,
  layer: Layer,
): string | null {
  const cause = causeOf(status, text, new URL(origin), layer);
  return cause && `HTTP ${status}: ${cause}`;
}

function causeOf(status: number, text: string, url: URL, layer: Layer): string | null {
  if (status === 401 || status === 403) return causeOfDenial(status, text, url, layer);
  if (status >= 300 && status < 400) return 'a redirect, which is not followed; use the final URL';
  if (status === 402) return "the provider's plan is used up or disabled";
  if (status === 429)
    return "rate limited; raise this node's health_check_interval_ms, or the plan";
  return null;
}

function causeOfDenial(status: number, text: string, url: URL, layer: Layer): string {
  const host = url.hostname;
  const allowlist =
    layer === 'el' ? 'Besu with --host-allowlist' : 'Teku with --rest-api-host-allowlist';
  if (/invalid host specified/i.test(text)) {
    return `the node refuses this host name; start geth with --http.vhosts=${host}`;
  }
  if (/host not authorized/i.test(text)) {
    return `the node refuses this host name; start ${allowlist}=${host}`;
  }
  if (url.port === ENGINE_PORT || /^missing token\s*$|\(missing token\)|\bJWT\b/i.test(text)) {
    const instead = layer === 'el' ? USE_RPC_PORT : 'use the beacon API, usually on port 5052';
    return `this looks like the engine port, which wants a JWT; ${instead}`;
  }
  if (status === 401) {
    return 'the credentials are missing or wrong; check the key in the URL, user:password@ and headers';
  }
  const flags = layer === 'el' ? `geth with --http.vhosts=${host}, ${allowlist}` : allowlist;
  return `forbidden; check the API key, or let the node accept this host name: start ${flags}=${host}`;
}

export function explainUpgrade(reason: string, origin: string): string {
  const status = Number(/\bHTTP (\d{3})\b/.exec(reason)?.[1]);
  if (Number.isNaN(status)) return `no WebSocket: ${explainFailure(reason, origin)}`;
  const advice =
    explainStatus(status, '', origin, 'el') ??
    `HTTP ${status}; use the node's WebSocket port (usually 8546, turned on with --ws), or remove ws_url`;
  return `does not upgrade to a WebSocket: ${advice}`;
}
