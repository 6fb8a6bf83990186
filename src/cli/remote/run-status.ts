import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { CommandError } from '../command-error.js';
import type { StatusCommand } from '../parse-command.js';
import { fetchStatus } from './fetch-status.js';
import { formatStatus } from './format-status.js';

const WATCH_INTERVAL_MS = 1000;
const CLEAR_SCREEN = '\x1b[H\x1b[J';

/** `vixy status`. It succeeds whenever the daemon answers, whatever the nodes' health. */
export async function runStatus(command: StatusCommand): Promise<number> {
  if (command.watch) return watch(command);
  const status = await fetchStatus(command.url);
  console.log(command.json ? JSON.stringify(status, null, 2) : formatStatus(status));
  return 0;
}

/** Outlasts a restart of the daemon; ends on a signal, or when its reader has gone. */
async function watch({ url, json }: StatusCommand): Promise<number> {
  const stopped = new AbortController();
  const stop = (): void => stopped.abort();
  process.once('SIGINT', stop).once('SIGTERM', stop);
  process.stdout.once('error', stop);
  const redraw = process.stdout.isTTY && !json ? CLEAR_SCREEN : '';

  const show = async (): Promise<void> => {
    while (!stopped.signal.aborted) {
      try {
        const status = await fetchStatus(url);
        console.log(json ? JSON.stringify(status) : `${redraw}${formatStatus(status)}\n`);
      } catch (error) {
        if (!(error instanceof CommandError)) throw error;
        // The old table goes too: it would look current.
        process.stdout.write(redraw);
        console.error(`vixy: ${error.message}`);
      }
      await sleep(WATCH_INTERVAL_MS);
    }
  };
  await Promise.race([show(), once(stopped.signal, 'abort')]);
  return 0;
}
