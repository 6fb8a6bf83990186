interface Options {
  readonly timeoutMs?: number;
  readonly headers?: Readonly<Record<string, string>>;
}

/** One JSON-RPC call, tried once. Anything but a result is thrown. */
export async function rpc<T = unknown>(
  url: string,
  method: string,
  params: readonly unknown[] = [],
  { timeoutMs = 30_000, headers }: Options = {},
): Promise<T> {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
    signal: AbortSignal.timeout(timeoutMs),
  });
  const text = await response.text();
  const { result } = response.ok ? (JSON.parse(text) as { result?: T }) : {};
  if (result === undefined) throw new Error(`${method}: HTTP ${response.status} ${text}`);
  return result;
}
