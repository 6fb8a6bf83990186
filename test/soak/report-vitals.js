// Loaded into the daemon with --import. It answers each message from the soak with a sample.
import { createHook } from 'node:async_hooks';

// Unlike process.getActiveResourcesInfo(), this also counts what has been unref'd.
const live = { Timeout: new Set(), TCPWRAP: new Set() };
createHook({
  init: (id, type) => live[type]?.add(id),
  destroy: (id) => live.Timeout.delete(id) || live.TCPWRAP.delete(id),
}).enable();

process.on('message', () => {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  process.send({
    heap: heapUsed / 2 ** 20,
    buffers: arrayBuffers / 2 ** 20,
    sockets: live.TCPWRAP.size,
    timers: live.Timeout.size,
  });
});
process.channel.unref();
