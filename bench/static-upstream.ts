import { closeSync, ftruncateSync, openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../test/kit/process.js';
import { nginxConfig } from './peer-configs.js';
import { folder, LOAD_CORE, startOn, writeTemporary } from './processes.js';

const hex = (digits: number): string => `0x${'ab'.repeat(digits / 2)}`;
const LOG = {
  address: hex(40),
  topics: [hex(64), hex(64), hex(64)],
  data: hex(64),
  blockNumber: '0x64',
  transactionHash: hex(64),
  transactionIndex: '0x1',
  blockHash: hex(64),
  logIndex: '0x1',
  removed: false,
};
const HEADER = {
  data: { root: hex(64), header: { message: { slot: '100', parent_root: hex(64) } } },
};

function writeReplies(): void {
  const reply = (id: number, result: unknown): object => ({ jsonrpc: '2.0', id, result });
  const batch = (size: number): object[] =>
    Array.from({ length: size }, (_, id) => reply(id, '0x64'));
  const logs = Array(Math.ceil(5e6 / JSON.stringify(LOG).length)).fill(LOG);
  const replies = { batch100: batch(100), batch1000: batch(1000), logs: reply(1, logs) };
  for (const [name, body] of Object.entries(replies)) {
    writeFileSync(join(folder, name), JSON.stringify(body));
  }
  const state = openSync(join(folder, 'state'), 'w');
  ftruncateSync(state, 300e6);
  closeSync(state);
}

/** nginx with fixed replies, for both layers. A call's `X-Reply` header picks a larger one. */
export async function startStaticUpstream(): Promise<{ port: number; stop(): Promise<void> }> {
  writeReplies();
  const port = await freePort();
  const config = nginxConfig(`
  sendfile on;
  default_type application/json;
  server {
    listen 127.0.0.1:${port} backlog=4096;
    root ${folder};
    location = / {
      error_page 418 =200 /$http_x_reply;
      if ($http_x_reply) { return 418; }
      return 200 '{"jsonrpc":"2.0","id":1,"result":"0x64"}';
    }
    location = /eth/v1/node/health { return 200; }
    location = /eth/v1/beacon/headers/head { return 200 '${JSON.stringify(HEADER)}'; }
    location = /eth/v2/debug/beacon/states/head {
      default_type application/octet-stream;
      alias ${folder}/state;
    }
  }`);
  const { stop } = startOn(LOAD_CORE, 'nginx', [
    '-e',
    'stderr',
    '-c',
    writeTemporary('upstream.conf', config),
  ]);
  return { port, stop };
}
