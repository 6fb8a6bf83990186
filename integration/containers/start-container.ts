import { getContainerRuntimeClient, Wait, type GenericContainer } from 'testcontainers';
import type { Program } from '../../test/kit/process.js';

/**
 * Starts a container on the host's network, so that it binds loopback ports just as a process
 * would, and the same scenarios drive both. The caller waits until it answers.
 */
export async function startContainer(container: GenericContainer): Promise<Program> {
  let output = '';
  let isRunning = true;
  const started = await container
    .withNetworkMode('host')
    .withWaitStrategy(Wait.forLogMessage(/./))
    .withLogConsumer((log) => log.on('data', (text: string) => (output += text)))
    .start();
  const engine = await getContainerRuntimeClient();
  const handle = engine.container.getById(started.getId());
  return {
    pid: undefined,
    get isRunning() {
      return isRunning;
    },
    get output() {
      return output;
    },
    freeze: () => handle.kill({ signal: 'SIGSTOP' }),
    thaw: () => handle.kill({ signal: 'SIGCONT' }),
    async kill() {
      if (!isRunning) return;
      isRunning = false;
      await started.stop({ timeout: 0 });
    },
  };
}
