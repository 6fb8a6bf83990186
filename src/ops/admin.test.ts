import { expect, test } from 'vitest';
import { serveOps, TOKEN } from './ops.fixture.js';

async function setUp(settings?: string) {
  const ops = await serveOps(settings);
  const post = (path: string, authorization = `Bearer ${TOKEN}`, method = 'POST') =>
    ops.request(`/admin/${path}`, { method, headers: { authorization } });
  return { ...ops, post };
}

test('each route reaches its control, with the name decoded', async () => {
  const { post, el, cl, reload } = await setUp();
  expect(await post('el/a%2Fb%20c/drain')).toMatchObject({
    status: 200,
    text: '{"message":"drained"}',
  });
  await post('el/unpin/drain?force=true');
  await post('el/a/drain?force=false');
  await post('cl/c/undrain');
  await post('cl/c/pin', `bearer ${TOKEN}`);
  await post('el/unpin');
  await post('reload');
  expect(el.drain.mock.calls).toEqual([
    ['a/b c', false],
    ['unpin', true],
    ['a', false],
  ]);
  expect(cl.undrain).toHaveBeenCalledExactlyOnceWith('c');
  expect(cl.pin).toHaveBeenCalledExactlyOnceWith('c');
  expect(el.unpin).toHaveBeenCalledOnce();
  expect(reload).toHaveBeenCalledOnce();
});

test('nothing is done without the exact token', async () => {
  const { post, request, reload } = await setUp();
  for (const header of ['', 'Bearer', TOKEN, `Basic ${TOKEN}`, `Bearer ${TOKEN}x`, 'Bearer an']) {
    const { status, headers, text } = await post('reload', header);
    expect([status, headers.get('www-authenticate')]).toEqual([401, 'Bearer']);
    expect(text).not.toContain(TOKEN);
  }
  expect((await request(`/admin/reload?token=${TOKEN}`, { method: 'POST' })).status).toBe(401);
  expect(reload).not.toHaveBeenCalled();
});

test('the routes are off without a token, and follow the token of a reload', async () => {
  const { post, configure } = await setUp('');
  expect(await post('reload')).toMatchObject({ status: 404, text: expect.stringContaining('off') });
  configure('[admin]\ntoken = "a-later-admin-token"');
  expect((await post('reload')).status).toBe(401);
  expect((await post('reload', 'Bearer a-later-admin-token')).status).toBe(200);
});

test('each refusal has its status', async () => {
  const { post, el, reload, state } = await setUp();
  el.pin.mockResolvedValue({ ok: false, why: 'unknown_node', message: 'who?' });
  el.drain.mockResolvedValue({ ok: false, why: 'last_node', message: 'the last' });
  reload.mockResolvedValue({ ok: false, message: 'line 3' });
  expect((await post('el/z/pin')).status).toBe(404);
  expect((await post('el/a/drain')).status).toBe(409);
  expect(await post('reload')).toMatchObject({ status: 400, text: '{"message":"line 3"}' });
  for (const path of ['', 'el', 'xl/unpin', 'el/%E0/pin', 'el//drain', 'el/a/drain/now']) {
    expect((await post(path)).status).toBe(404);
  }
  expect((await post('el/unpin', undefined, 'GET')).status).toBe(405);
  state.isStopping = true;
  expect((await post('el/unpin')).status).toBe(503);
  expect(el.unpin).not.toHaveBeenCalled();
});

test('a control that throws gets a 500 that does not repeat its text', async () => {
  const { post, reload } = await setUp();
  reload.mockRejectedValue(new TypeError('https://node.example/secret-key'));
  const { status, text } = await post('reload');
  expect(status).toBe(500);
  expect(text).not.toContain('secret-key');
});
