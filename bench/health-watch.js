// A worker that asks for /health on a new connection every 50 ms, and reports each wait in ms. On the
// benchmark's own thread, the time that it takes to read a crowd's replies would count too.
import { once } from 'node:events';
import { get } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { parentPort, workerData as url } from 'node:worker_threads';

for (;;) {
  const startedAt = performance.now();
  const [response] = await once(get(`${url}/health`, { agent: false }), 'response');
  await once(response.resume(), 'end');
  parentPort.postMessage(performance.now() - startedAt);
  await delay(50);
}
