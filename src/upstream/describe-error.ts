import type { Failure } from './upstream.js';

const REASONS: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  EPIPE: 'connection closed',
  UND_ERR_SOCKET: 'connection closed',
  ETIMEDOUT: 'connection timed out',
  UND_ERR_CONNECT_TIMEOUT: 'connection timed out',
  EHOSTUNREACH: 'host unreachable',
  ENETUNREACH: 'network unreachable',
  ENOTFOUND: 'host name not found',
  EAI_AGAIN: 'host name lookup failed',
  UND_ERR_RES_CONTENT_LENGTH_MISMATCH: 'response cut short',
  UND_ERR_HEADERS_OVERFLOW: 'response headers too large',
  ERR_SSL_WRONG_VERSION_NUMBER: 'TLS failed: the port does not speak TLS',
};

/** This process ran out of something, or made a request that cannot be sent. */
const OWN_FAULTS: Readonly<Record<string, string>> = {
  EMFILE: 'the proxy has too many open files',
  ENFILE: 'the system has too many open files',
  ENOBUFS: 'the system has no buffer space',
  ENOMEM: 'the system is out of memory',
  UND_ERR_INVALID_ARG: 'the request cannot be sent as it is',
  UND_ERR_DESTROYED: 'the node is no longer in use',
  UND_ERR_CLOSED: 'the node is no longer in use',
};

/** Whose fault a transport error is, and a few words for it. */
export function describeError(error: Error): Pick<Failure, 'fault' | 'reason'> {
  const code = 'code' in error && typeof error.code === 'string' ? error.code : '';
  const own = OWN_FAULTS[code];
  if (own !== undefined) return { fault: 'proxy', reason: own };
  const message = (error.message.split('\n')[0] ?? '').slice(0, 160) || code;
  const isTls = /CERT|SSL|TLS|SIGNATURE/.test(code);
  return { fault: 'node', reason: REASONS[code] ?? (isTls ? `TLS failed: ${message}` : message) };
}
