import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { ADMIN_TOKEN } from '../../test/kit/daemon.js';
import type { World } from '../support/world.js';

Given('no admin token is configured', function (this: World) {
  this.config.set('admin.token', undefined);
});

for (const [words, headers] of [
  ['no token', {}],
  ['a wrong token', { authorization: `Bearer ${ADMIN_TOKEN.toUpperCase()}` }],
  ['the token', { authorization: `Bearer ${ADMIN_TOKEN}` }],
] as const) {
  Then(
    `a script with ${words} is told {string} when it tries to drain {string}`,
    async function (this: World, told: string, name: string) {
      const reply = await this.http.request(`/admin/el/${name}/drain`, { method: 'POST', headers });
      assert.ok(reply.status >= 400 && reply.status < 500, `${reply.status} ${reply.text}`);
      assert.ok(reply.json<{ message: string }>().message.includes(told), reply.text);
    },
  );
}

When('a script drains {string} by force', async function (this: World, name: string) {
  const { status, text } = await this.admin(`el/${name}/drain?force=true`);
  assert.equal(status, 200, text);
});
