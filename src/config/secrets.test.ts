import { expect, test } from 'vitest';
import { parseConfig } from './load.js';
import { createRedact } from './secrets.js';

function redactFor(keys, env = {}) {
  const text = `[[el.primary]]\nname = "provider-1"\n${keys}`;
  return createRedact(parseConfig(text, 'c.toml', env).secrets);
}

const URL = 'http_url = "https://rpc.example"\n';

test.each([
  ['http_url = "https://h/v3/9aa3d95b3bc440fa"', '9aa3d95b3bc440fa'],
  ['http_url = "https://h/v2/supersecret/"', 'supersecret'],
  ['http_url = "https://h/k3y%2Fpart"', 'k3y%2Fpart'],
  ['http_url = "https://h/k3y%2Fpart"', 'k3y/part'],
  ['http_url = "https://h?network=ethereum&dkey=letmein"', 'letmein'],
  ['http_url = "https://h?key=ab"', 'key=ab'],
  ['http_url = "https://h?A1b2C3d4"', 'A1b2C3d4'],
  ['http_url = "https://me:p%40ssword@h"', 'p@ssword'],
  ['http_url = "https://me:p%40ssword@h"', 'p%40ssword'],
  ['http_url = "https://me:pw@h"', btoa('me:pw')],
  ['http_url = "https://mykeys@h"', 'mykeys'],
  [`${URL}ws_url = "wss://h/ws/0a1b2c3d"`, '0a1b2c3d'],
  [`${URL}headers.Authorization = "Bearer opensesame"`, 'opensesame'],
  [`${URL}headers.Authorization = "Basic ${btoa('me:hunter2')}"`, 'hunter2'],
  [`${URL}headers.X-Api-Key = 'quo"ted-key'`, 'quo\\"ted-key'],
  [`${URL}headers.Cookie = "a=1; session=c00kie-value"`, 'c00kie-value'],
  [`${URL}headers.X-Key = "id-\${KEY}-end"`, 'fromenv'],
  ['http_url = "https://h/${KEY}"', 'fromenv'],
  ['http_url = "${WHOLE}"', 'k3y-in-url'],
  [`${URL}[server]\ntokens = ["client-token"]`, 'client-token'],
  [`${URL}[admin]\ntoken = "admin-token"`, 'admin-token'],
])('with %j, %j is masked', (keys, secret) => {
  const redact = redactFor(keys, { KEY: 'fromenv', WHOLE: 'https://h/k3y-in-url' });
  expect(redact(`<${secret}>`)).toBe('<[redacted]>');
});

test('ordinary words, hosts and names are left alone, wherever the config uses them', () => {
  const redact = redactFor(
    `http_url = "\${ORIGIN}/v3/eth/eth-mainnet/\${NETWORK}/11155111/provider-1?network=ethereum&archive=true"
    ws_url = "wss://user:test@rpc.example/websocket"
    headers = { Content-Type = "application/json", User-Agent = "my-own-agent", X-Retry = "1" }
    [server]
    host = "\${HOST}"`,
    { ORIGIN: 'https://rpc.example', NETWORK: 'mainnet', HOST: '127.0.0.1' },
  );
  const text =
    'provider-1 at https://rpc.example, 127.0.0.1: user asked v3 eth_call latest on eth-mainnet ' +
    '(ethereum, 11155111, archive=true) over websocket as application/json, my-own-agent';
  expect(redact(text)).toBe(text);
});
