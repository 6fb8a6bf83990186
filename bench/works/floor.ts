// How the floor's cost for a small call divides, on this Node and on the current LTS. The server and
// the client are each measured alone, in user time. The kernel's part is the floor's own system time.

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { request } from 'undici';
import { freePort } from '../../test/kit/process.js';
import { until } from '../../test/kit/until.js';
import { CALL, post } from '../calls.js';
import { startContender } from '../contenders.js';
import { PROXY_CORE, startOn, type Running } from '../processes.js';
import type { Name } from '../results.js';
import { startStaticUpstream } from '../static-upstream.js';
import { turns, warmUp, type Work } from '../work.js';
import { wrk } from '../wrk.js';
import { SMALL_CALL } from './requests.js';

interface Part {
  readonly label: string;
  readonly name: Name;
  readonly running: Running;
  /** Gives the number of calls. */
  load(seconds: number): Promise<number>;
}

/** The Node that the Dockerfile names. */
function installLts(): string {
  const script = join(import.meta.dirname, '../../.ci/install-node.sh');
  return join(String(execFileSync('sh', [script])).trim(), 'node');
}

const majorOf = (runtime: string): number =>
  parseInt(String(execFileSync(runtime, ['-p', 'process.versions.node'])));

async function partsOn(runtime: string, upstream: number): Promise<Part[]> {
  const major = majorOf(runtime);
  const overWrk = (url: string) => async (seconds: number) =>
    (await wrk(url, SMALL_CALL, seconds)).requests;
  const whole = async (name: Name): Promise<Part> => {
    const running = await startContender(name, { el: [upstream], runtime });
    return { label: `Node ${major}`, name, running, load: overWrk(running.url) };
  };

  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const args = [String(port), `http://127.0.0.1:${upstream}`, CALL];
  const script = join(import.meta.dirname, '../floor-parts.js');
  const running = startOn(PROXY_CORE, runtime, [script, ...args]);
  await until(async () => (await post(url, CALL)).isGood, 'the halves of the floor to serve');
  const client = async (seconds: number): Promise<number> =>
    Number(await (await request(`${url}/client?seconds=${seconds}`)).body.text());
  return [
    { label: `Node ${major}, server alone`, name: 'floor', running, load: overWrk(url) },
    { label: `Node ${major}, client alone`, name: 'floor', running, load: client },
    await whole('floor'),
    await whole('vixy'),
  ];
}

export const floor: Work = async (results, { rounds, seconds }) => {
  const { port } = await startStaticUpstream();
  const runtimes = new Map([installLts(), process.execPath].map((one) => [majorOf(one), one]));
  const parts: Part[] = [];
  for (const runtime of runtimes.values()) parts.push(...(await partsOn(runtime, port)));

  for (const { running, load } of parts) await warmUp(running, load);
  for (const { label, name, running, load } of turns(parts, Math.min(rounds, 3))) {
    const before = { all: running.cpu(), kernel: running.kernelCpu() };
    const calls = await load(seconds);
    const all = ((running.cpu() - before.all) / calls) * 1e6;
    const kernel = ((running.kernelCpu() - before.kernel) / calls) * 1e6;
    results.add(`${label}: CPU, µs`, name, all);
    results.add(`${label}: user, µs`, name, all - kernel);
    results.add(`${label}: kernel, µs`, name, kernel);
  }
};
