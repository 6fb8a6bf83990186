// The ways in which docs/applications.md has a web page present a token, in Chromium.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { Chain } from '../../test/kit/chain.js';
import { Config } from '../../test/kit/config.js';
import { startDaemon } from '../../test/kit/daemon.js';
import { ElNode } from '../../test/kit/nodes.js';
import { needTool } from './tools.js';

const CALL = '{"jsonrpc":"2.0","id":1,"method":"net_version"}';
const TOKEN = 'a/token+with=@:signs';

test('a page presents a token on a WebSocket and with fetch', async (context) => {
  const browser = await chromium.launch({ executablePath: needTool(context, 'chromium') });
  onTestFinished(() => browser.close());
  const site = createServer((_, response) => response.end('an app')).listen(0, '127.0.0.1');
  onTestFinished(() => void site.close().closeAllConnections());
  await once(site, 'listening');
  const { port } = site.address();
  const node = new ElNode('a', new Chain({ height: 100 }));
  await node.server.start();
  onTestFinished(() => node.server.kill());
  const config = new Config({
    'server.cors_origins': [`http://*.localhost:${port}`, `http://127.0.0.1:${port}`],
    'server.clients': [
      { name: 'app', token: TOKEN },
      { name: 'other', token: 'token-of-other', deny_methods: ['net_*'] },
    ],
  });
  const daemon = await startDaemon({ config: config.add([node]) });
  onTestFinished(() => daemon.close());
  await daemon.allHealthy();

  const page = await browser.newPage();
  const inQuery = (token) => `${daemon.wsUrl}/el/ws?token=${encodeURIComponent(token)}`;
  const asPassword = (token) =>
    `${daemon.wsUrl.replace('//', `//user:${encodeURIComponent(token)}@`)}/el/ws`;
  const overSocket = (url) =>
    page.evaluate(
      ([url, call]) =>
        new Promise((resolve) => {
          const socket = new WebSocket(url);
          socket.onopen = () => socket.send(call);
          socket.onmessage = ({ data }) => resolve(data);
          socket.onclose = () => resolve('closed');
        }),
      [url, CALL],
    );
  const overHttp = (headers) =>
    page.evaluate(
      async ([url, body, headers]) => (await fetch(url, { method: 'POST', headers, body })).status,
      [`${daemon.url}/el`, CALL, headers],
    );

  // The second page is on the daemon's own site, where Chromium also sends a URL's password.
  for (const [host, forms] of [
    ['app.localhost', [inQuery]],
    ['127.0.0.1', [asPassword, inQuery]],
  ]) {
    await page.goto(`http://${host}:${port}`);
    for (const form of forms) {
      expect(await overSocket(form('wrong'))).toBe('closed');
      expect(await overSocket(form(TOKEN))).toContain('"result":"1"');
      expect(await overSocket(form('token-of-other'))).toContain('of the client other');
    }
    expect(await overHttp({ Authorization: `Bearer ${TOKEN}` })).toBe(200);
    expect(await overHttp({})).toBe(401);
  }
  expect(daemon.program.output).not.toContain('token-of-other');
});
