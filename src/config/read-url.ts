export type Protocol = 'http' | 'ws';

const EXAMPLES = { http: '"http://10.0.0.1:8545"', ws: '"ws://10.0.0.1:8546"' };

/** A node's URL, or what is wrong with it. The answer never quotes the text: it may hold a key. */
export function readUrl(written: string, protocol: Protocol): URL | string {
  const text = written.trim();
  const schemes = `${protocol}:// or ${protocol}s://`;
  const example = `such as ${EXAMPLES[protocol]}`;
  if (text === '') return `is empty; write a URL, ${example}`;
  if (text.endsWith('.ipc')) return `IPC is not supported; write a URL, ${example}`;

  const scheme = /^([a-z][a-z\d+]*):\/\//i.exec(text)?.[1]?.toLowerCase();
  if (scheme === undefined) return `the URL has no scheme; start it with ${schemes}, ${example}`;
  if (scheme !== protocol && scheme !== `${protocol}s`) {
    const isSocket = protocol === 'http' && /^wss?$/.test(scheme);
    const advice = isSocket ? "; an execution node's ws:// or wss:// URL goes in ws_url" : '';
    return `the URL must start with ${schemes}${advice}`;
  }
  if (/[\s\p{Cc}]/u.test(text)) return 'the URL has white space in it; remove it, or write %20';
  if (/[#\\]/.test(text)) return 'the URL has a # or \\ in it; remove it, or write %23 or %5C';
  if (/^\w+:\/\/\w+:\/\//.test(text)) return `the URL has two schemes; keep one of ${schemes}`;

  const url = URL.canParse(text) && !/^\w+:\/\/\//.test(text) ? new URL(text) : null;
  if (text.includes('@') && (url === null || hasCutPassword(url))) {
    return 'the URL cannot be read; check its host and port, and in a password write %2F for /, %3F for ? and %40 for @';
  }
  if (url === null || url.port === '0') {
    return `the URL's host or port is not valid; write it ${example.replace('such as', 'like')}, with an IPv6 address in brackets`;
  }
  return url;
}

/** In `http://user:12/34@host`, the user would pass for the host and be shown as such. */
function hasCutPassword(url: URL): boolean {
  const isPlainWord = /^[\w-]+$/.test(url.hostname) && url.hostname !== 'localhost';
  return isPlainWord && `${url.pathname}${url.search}`.includes('@');
}
