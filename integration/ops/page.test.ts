// SCREENSHOTS=FOLDER keeps a picture of each state. docs/status-page.png is its incident.png.
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { dead, finish, serveOps, START, view } from '../../src/ops/ops.fixture.js';
import { Config } from '../../test/kit/config.js';
import { startDaemon } from '../../test/kit/daemon.js';
import { anvil } from '../../test/kit/real/anvil.js';
import { ElNetwork } from '../../test/kit/real/el-network.js';
import { openPage } from './open-page.js';

const phone = { viewport: { width: 360, height: 740 }, isMobile: true };

async function keepPicture(page, name) {
  const folder = process.env.SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`), fullPage: true });
}

const atMinute = (minute) => START + minute * 60_000;
const textOf = (page, selector) => () => page.locator(selector).first().innerText();
const overflow = (page) =>
  page.evaluate('document.documentElement.scrollWidth - visualViewport.width');

/** An hour in which a primary fell behind and was left, and the other was drained. */
async function serveAnHour(withClients = false) {
  const ops = await serveOps();
  const { clock, el, cl } = ops;
  for (let minute = 0; minute <= 70; minute++) {
    clock.elapsed = minute * 60_000;
    const node = (name, changes) =>
      view(name, {
        head: { number: 21_000_000 + minute * 5 - (changes.lag ?? 0), hash: null, time: null },
        headSince: clock.wall() - 4000,
        reason: 'healthy',
        ...changes,
      });
    const lag = Math.min(12, Math.max(0, minute - 34));
    const isBehind = lag > 5;
    const reason = `${lag} blocks behind provider, limit 5`;
    const isDrained = minute >= 55;
    el.show([
      node('geth-1', {
        lag,
        ...(isBehind ? { healthy: false, reason, since: atMinute(40) } : { active: true }),
      }),
      node('geth-2', { active: isBehind && !isDrained, drained: isDrained }),
      node('provider', { tier: 'backup', active: isDrained, probeMs: 84, lag: minute % 7 ? 0 : 1 }),
    ]);
    cl.show(
      [
        node('lighthouse-1', minute >= 62 ? { ...dead, since: atMinute(62) } : { active: true }),
        node(
          'teku-1',
          minute >= 62
            ? { active: true, healthy: false, reason: 'optimistic', since: atMinute(62) }
            : {},
        ),
      ],
      minute >= 62 ? { status: 'degraded', reason: 'teku-1 serves as a last resort' } : {},
    );
    const change = (pool, from, to, cause) =>
      pool.emit({ kind: 'switch', from, to, cause, message: `switched from ${from} to ${to}` });
    if (minute === 40) change(el, 'geth-1', 'geth-2', 'unhealthy');
    if (minute === 55) change(el, 'geth-2', 'provider', 'drain');
    if (minute === 62) change(cl, 'lighthouse-1', 'teku-1', 'unhealthy');
    if (withClients) addRequests(ops, minute);
  }
  return ops;
}

/** A minute's requests. They queue on the lagging node, and later the provider limits the indexer. */
function addRequests(ops, minute) {
  const node = { name: minute < 40 ? 'geth-1' : minute < 55 ? 'geth-2' : 'provider' };
  const start = ops.clock.elapsed;
  for (let second = 0; second < (minute < 70 ? 60 : 1); second += 5) {
    ops.clock.elapsed = start + second * 1000;
    const limited = minute >= 66 ? 4 + (second % 7) : 0;
    const indexer = { client: 'indexer', method: 'eth_getLogs' };
    finish(ops, 20, indexer);
    finish(ops, limited, {
      ...indexer,
      result: 'failed',
      failure: 'provider: rate limit exceeded',
    });
    finish(ops, 1, { client: 'validator', layer: 'cl' });
    finish(ops, 2, { client: '10.0.0.7' });
    if (minute === 40 && second < 15) finish(ops, 9, { ...indexer, result: 'rescued' });
    if (minute >= 37 && minute < 40) {
      const waited = { ms: 3400, queueMs: 3100, attempts: [{ node }] };
      finish(ops, minute - 36, { client: '10.0.0.7', result: 'slow', ...waited });
    }
    for (let i = 0; i < 22 + limited; i++) {
      const outcome = i < limited ? 'rate_limited' : 'ok';
      ops.counters.attempt('el', { node, origin: 'client', outcome, ms: 80 + i * 3, queueMs: 0 });
    }
  }
}

test('the page follows a real failover by itself, and says when the daemon is lost', async (context) => {
  const network = await ElNetwork.start(anvil);
  onTestFinished(() => network.close());
  const [first, second, third] = network.nodes;
  const config = new Config().add([first, second]).add([third], 'backup');
  const daemon = await startDaemon({ config });
  onTestFinished(() => daemon.close());
  await daemon.allHealthy();
  const errors = [];
  network.keepMining(1000, (error) => errors.push(error));
  // For the picture, let the timelines fill.
  const blocksPass = async (count) => {
    const goal = network.height + (process.env.SCREENSHOTS ? count : 1);
    await expect.poll(() => network.height).toBeGreaterThanOrEqual(goal);
  };
  const page = await openPage(context, daemon.url);
  await expect.poll(textOf(page, '#el-summary')).toContain('anvil-1 serves');
  expect(await page.locator('#cl').count()).toBe(0);
  await blocksPass(30);

  await network.betweenBlocks(() => first.kill());
  await expect.poll(textOf(page, '#el-summary')).toContain('anvil-2 serves');
  expect(await textOf(page, '[data-node=anvil-1]')()).toMatch(/Unhealthy[^]*refused/i);
  expect(await textOf(page, '#events .switch')()).toContain('from anvil-1 to anvil-2');
  expect(await page.locator('.axis .switch').count()).toBe(1);
  await blocksPass(15);
  await keepPicture(page, 'failover');

  await daemon.program.freeze();
  await expect.poll(textOf(page, '#lost')).toContain('Lost contact');
  expect(await page.title()).toBe('No contact · vixy');
  expect(await textOf(page, '#overall')()).toBe('Unknown');
  await keepPicture(page, 'lost');
  await daemon.program.thaw();
  await expect.poll(textOf(page, '#lost')).toBe('');
  expect(await textOf(page, '#overall')()).toBe('OK');
  await daemon.close();
  await expect.poll(textOf(page, '#lost')).toContain('Lost contact');
  expect(errors).toEqual([]);
});

test('after an incident it says first who was hurt, why and since when', async (context) => {
  const ops = await serveAnHour(true);
  const page = await openPage(context, ops.url);
  await keepPicture(page, 'incident');
  expect(await textOf(page, '#clients header')()).toMatch(/failing\s+since 04:06:00, for 4 min/);
  expect(await textOf(page, '[data-client=indexer]')()).toMatch(
    /340 failed, now 26% of its requests\s+since 04:06:00\s+eth_getLogs: provider: rate limit/,
  );
  expect(await textOf(page, '[data-client="10.0.0.7"]')()).toMatch(/slow[^]*queue for geth-1/);
  expect(await textOf(page, 'main')()).not.toMatch(/undefined|null|NaN/);
  expect(await page.locator('[data-client=validator]').count()).toBe(0);
  expect(await textOf(page, '[data-node=provider] .traffic')()).toMatch(/% of [\d,]+ failed/);
  const rescues = await page.locator('#el .harm.rescued').first().getAttribute('x');
  expect(rescues).toBe(await page.locator('#el .axis .switch').first().getAttribute('x'));

  await page.setViewportSize(phone.viewport);
  await keepPicture(page, 'incident-phone');
  expect(await overflow(page)).toBe(0);
  const { y, height } = await page.locator('#clients').boundingBox();
  expect(y + height).toBeLessThan(phone.viewport.height);

  ops.clock.elapsed += 120_000;
  await expect.poll(textOf(page, '#clients header')).toMatch(/failed\s+last at 04:10:00, 2 min/);
  expect(await textOf(page, '[data-client=indexer]')()).toContain('04:06:00 to 04:10:00');
  ops.clock.elapsed += 3_600_000;
  await expect.poll(textOf(page, '#clients')).toContain('No client was hurt');
});

test("it shows each node's facts, and an hour with the switches in their places", async (context) => {
  const page = await openPage(context, (await serveAnHour()).url);
  await keepPicture(page, 'hour');
  expect(await textOf(page, '#overall')()).toBe('Degraded');
  expect(await textOf(page, '#el-summary')()).toMatch(/provider serves[^]*backup[^]*no standby/);
  expect(await textOf(page, '#cl-summary')()).toContain('teku-1 serves as a last resort');
  const row = await textOf(page, '[data-node=geth-1]')();
  for (const fact of ['primary', '21,000,338', '12 blocks behind', '1.2 ms', 'peak lag 12']) {
    expect(row).toContain(fact);
  }
  const places = (selector) =>
    page.$$eval(selector, (all) => all.map((each) => each.getAttribute('x')));
  expect(await places('#el .axis .switch')).toEqual(['50.00%', '75.00%']);
  expect(await places('[data-node=geth-2] .bar')).toEqual(['0.00%', '50.00%', '75.00%']);
  expect(await textOf(page, '#events li')()).toContain('to teku-1');

  await page.getByRole('button', { name: '15 min' }).click();
  expect(await places('#el .axis .switch')).toEqual(['0.00%']);
});

test('each state has a word and a shape of its own, so it reads without colour', async (context) => {
  const page = await openPage(context, (await serveAnHour()).url);
  const words = await page.locator('.pill').allInnerTexts();
  expect(words).toEqual(['✕ Unhealthy', '– Drained', '● Serving', '✕ Unhealthy', '! Last resort']);
  const shapes = await page.$$eval('.legend .bar', (bars) =>
    bars.map((bar) => bar.getAttribute('height') + /#\w+/.exec(getComputedStyle(bar).fill)),
  );
  expect(new Set(shapes).size).toBe(5);
});

test.for(['light', 'dark'])(
  'it fits a phone, with readable %s colours',
  async (scheme, context) => {
    const ops = await serveAnHour();
    const page = await openPage(context, ops.url, { ...phone, colorScheme: scheme });
    await keepPicture(page, `phone-${scheme}`);
    expect(await overflow(page)).toBe(0);
    const { y, height } = await page.locator('#cl-summary').boundingBox();
    expect(y + height).toBeLessThan(phone.viewport.height);
    addRequests(ops, 70);
    finish(ops, 1, { result: 'slow' });
    await page.waitForSelector('#clients .warn');

    // Luminance and contrast as WCAG defines them; 4.5 is its level AA.
    const { ground, faint } = await page.evaluate(() => {
      const luminance = (colour) =>
        colour.match(/[\d.]+/g).reduce((sum, value, i) => {
          const c = value / 255;
          const linear = c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4;
          return sum + linear * ([0.2126, 0.7152, 0.0722][i] ?? 0);
        }, 0.05);
      const groundOf = (element) => {
        const colour = getComputedStyle(element).backgroundColor;
        return colour.startsWith('rgba') ? groundOf(element.parentElement) : luminance(colour);
      };
      const isFaint = (element) => {
        const ratio = luminance(getComputedStyle(element).color) / groundOf(element);
        return Math.max(ratio, 1 / ratio) < 4.5;
      };
      const texts = [...document.querySelectorAll('main *')].filter((element) => element.innerText);
      return {
        ground: groundOf(document.body),
        faint: texts.filter(isFaint).map((e) => e.innerText),
      };
    });
    expect(ground > 0.5 ? 'light' : 'dark').toBe(scheme);
    expect(faint).toEqual([]);
  },
);

test("names and nodes' error texts stay text, however long", async (context) => {
  const ops = await serveOps();
  const { url, el, routes } = ops;
  const markup = `"'></title></script><img src=x><b id=made>&amp;${'W'.repeat(150)}`;
  const name = `name${markup}`;
  const nodes = [view(name, { active: true }), view('__proto__')];
  el.show(nodes);
  nodes[1] = view('__proto__', {
    ...dead,
    reason: `reason${markup}`,
    socketProblem: `ws${markup}`,
  });
  el.show(nodes, { status: 'degraded', reason: `layer${markup}` });
  el.emit({ kind: 'switch', from: name, to: name, cause: 'pin', message: `event${markup}` });
  routes.reloaded({ ok: false, message: `reload${markup}` });
  finish(ops, 3, { client: `client${markup}`, result: 'failed', failure: `why${markup}` });
  const page = await openPage(context, url, phone);
  await keepPicture(page, 'markup');
  const text = await page.locator('main').innerText();
  for (const place of ['name', 'reason', 'ws', 'layer', 'event', 'reload', 'client']) {
    expect(text).toContain(place + markup);
  }
  expect(await page.locator('img, #made').count()).toBe(0);
  expect(await overflow(page)).toBe(0);
});

test('an update shows an outage and a reload, and keeps what the reader selected', async (context) => {
  const { url, el, routes, state } = await serveOps();
  el.show([view('geth-1', { active: true })]);
  const page = await openPage(context, url);
  await page.locator('.name').selectText();
  el.show([view('geth-1', dead)]);
  routes.reloaded({ ok: true, message: 'reloaded', needsRestart: ['server.listen'] });
  routes.reloaded({ ok: false, message: 'config.toml:3: unknown key' });
  state.isStopping = true;
  await expect.poll(() => page.title()).toBe('Down · vixy');
  await keepPicture(page, 'down');
  expect(await textOf(page, '.top')()).toMatch(
    /No node serves[^]*Shutting down[^]*unknown key[^]*restart\s+server.listen/,
  );
  expect(await page.evaluate('getSelection().toString()')).toBe('geth-1');
});

test('a primary is said to wait for failback only if one will come', async (context) => {
  const { url, el, configure } = await serveOps();
  el.show([
    view('geth', { reason: 'healthy' }),
    view('provider', { tier: 'backup', active: true }),
  ]);
  const page = await openPage(context, url);
  const reason = textOf(page, '[data-node=geth] .reason');
  expect(await reason()).toBe('healthy; waiting for failback');
  configure('global.failback = "manual"');
  await expect.poll(reason).toBe('healthy; failback is manual, so pin it to return');
});

test("it shows each node's client, whether it is prepared, and the store's trouble", async (context) => {
  const { url, cl, validators, readiness, store } = await serveOps();
  cl.show([view('teku', { active: true })]);
  validators.validatorCount = 3;
  Object.assign(readiness, { validators: 3, since: START - 30_000 });
  const page = await openPage(context, url);
  const row = textOf(page, '[data-node=teku] .identity');
  expect(await row()).toMatch(/Teku v25\.4\.1.*Prepared for 3 validators, since 30 s ago/s);

  Object.assign(readiness, { isPrepared: false, validators: 1, since: null, problem: 'HTTP 500' });
  const down = { kind: 'valkey', reachable: false, reason: 'refused', since: START, resetAt: null };
  vi.spyOn(store, 'sharing', 'get').mockReturnValue(down);
  await expect.poll(row).toContain('Not prepared. It has 1 of 3 validators: HTTP 500');
  await expect.poll(textOf(page, '.notice')).toContain('the shared store cannot be reached');
});

test("another server's answer counts as a lost daemon", async (context) => {
  const page = await openPage(context, (await serveAnHour()).url);
  await page.route('**/status/page', (route) => route.fulfill({ status: 502 }));
  await expect.poll(textOf(page, '#lost')).toMatch(/HTTP 502.*from 04:10:00/);
  await page.route('**/status/page', (route) => route.fulfill({ body: '<h1>Sign in</h1>' }));
  await expect.poll(textOf(page, '#lost')).toContain('not its status');
  expect(await textOf(page, '#el-summary')()).toContain('provider serves');
});
