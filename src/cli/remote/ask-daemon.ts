import http from 'node:http';
import https from 'node:https';
import { CommandError, FAILED } from '../command-error.js';

export interface Question {
  readonly method: 'GET' | 'POST';
  /** Below the daemon's URL, which has a path of its own behind a reverse proxy. */
  readonly path: string;
  readonly token?: string;
  readonly timeoutMs: number;
}

export interface Answer {
  readonly status: number;
  readonly body: Buffer;
}

const MAX_ANSWER_SIZE = 16 * 1024 * 1024;

/** One request to a running daemon. Throws a `CommandError` if no whole answer comes. */
export async function askDaemon(daemon: URL, question: Question): Promise<Answer> {
  const { method, token, timeoutMs } = question;
  const signal = AbortSignal.timeout(timeoutMs);
  const path = daemon.pathname.replace(/\/(status\/?)?$/, '') + question.path;
  const headers = token === undefined ? {} : { authorization: `Bearer ${token}` };
  try {
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      (daemon.protocol === 'https:' ? https : http)
        .request(daemon, { method, path, headers, signal, agent: false }, resolve)
        .on('error', reject)
        .end();
    });
    return { status: response.statusCode ?? 0, body: await readBody(response) };
  } catch (error) {
    const cause = signal.aborted ? `no answer within ${timeoutMs / 1000} s` : causeOf(error);
    throw new CommandError(
      FAILED,
      `cannot reach the daemon at ${daemon.origin}: ${cause}; check that it runs, or name its address with --url`,
    );
  }
}

async function readBody(response: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response) {
    size += chunk.length;
    if (size > MAX_ANSWER_SIZE) throw new Error('the answer is larger than 16 MiB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function causeOf(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === 'ECONNREFUSED') return 'connection refused';
  if (code === 'ECONNRESET') return 'the connection was closed';
  if (code === 'EPROTO') return 'the port does not speak TLS';
  return message || (code ?? 'unknown cause');
}
