import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { writeTemporary } from './processes.js';

export interface Load {
  readonly path: string;
  /** With a body, a POST. */
  readonly body?: string;
  readonly reply?: string;
  readonly connections: number;
  /** Each connection's mean pause between requests. A fixed one would send them all in step. */
  readonly pauseMs?: number;
}

export interface WrkResult {
  readonly requests: number;
  readonly bytes: number;
  readonly seconds: number;
  readonly medianMs: number;
  readonly p99Ms: number;
}

/** Fails if any request did: a figure from a run with errors would mean nothing. */
export async function wrk(url: string, load: Load, seconds: number): Promise<WrkResult> {
  const { path, body, reply, connections, pauseMs } = load;
  const script = [
    body && `wrk.method = "POST"\nwrk.body = [==[${body}]==]`,
    body && 'wrk.headers["Content-Type"] = "application/json"',
    reply && `wrk.headers["X-Reply"] = "${reply}"`,
    pauseMs && `function delay() return math.random(0, ${2 * pauseMs}) end`,
    `function done(s, latency)
      local e = s.errors
      print(string.format("RESULT %d %.0f %d %d %d %d", s.requests, s.bytes, s.duration,
        latency:percentile(50), latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
    end`,
  ];
  const file = writeTemporary('load.lua', script.filter(Boolean).join('\n'));
  const args = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout',
    '30s',
    '-s',
    file,
    url + path,
  ];
  const { stdout } = await promisify(execFile)('wrk', args);
  const [requests = 0, bytes = 0, micros = 0, median = 0, p99 = 0, errors] =
    /RESULT (.*)/.exec(stdout)?.[1]?.split(' ').map(Number) ?? [];
  if (errors !== 0 || bytes === 0) throw new Error(`wrk on ${url}${path} failed:\n${stdout}`);
  return { requests, bytes, seconds: micros / 1e6, medianMs: median / 1000, p99Ms: p99 / 1000 };
}
