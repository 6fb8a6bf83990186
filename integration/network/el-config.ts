interface Target {
  readonly name: string;
  readonly url: string;
}

/** The TOML tables for execution nodes that serve HTTP and WebSocket on one port. */
export function elConfig(nodes: readonly Target[], tier: 'primary' | 'backup' = 'primary'): string {
  const table = ({ name, url }: Target): string => `
[[el.${tier}]]
name = "${name}"
http_url = "${url}"
ws_url = "${url.replace('http', 'ws')}"
`;
  return nodes.map(table).join('');
}
