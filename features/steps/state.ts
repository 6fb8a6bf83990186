// The state file, as an operator sees it on the disk.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Given, Then, When } from '@cucumber/cucumber';
import { rpc } from '../../test/kit/clients.js';
import { Daemon, VIXY_BIN } from '../../test/kit/daemon.js';
import { Child } from '../../test/kit/process.js';
import { until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const pathOf = (world: World): string => join(world.folder, 'state');
const textOf = (world: World): string => readFileSync(pathOf(world), 'utf8');

Given('what vixy learns is kept in a file', function (this: World) {
  this.config.set('state.file', pathOf(this));
});

Given('the state file has an entry of {string}', function (this: World, table: string) {
  return until(() => textOf(this).includes(`["${table}",`), `an entry of ${table}`);
});

Given(
  'in the state file {string} becomes {string}',
  function (this: World, text: string, other: string) {
    writeFileSync(pathOf(this), textOf(this).replace(text, other));
  },
);

Given(
  'vixy is running, and may write files of only {int} KB',
  async function (this: World, size: number) {
    this.writeConfig();
    const vixy = [process.execPath, VIXY_BIN, '-c', this.configFile, '-l', '127.0.0.1:0'];
    const program = new Child('sh', ['-c', `ulimit -f ${2 * size} && exec "$@"`, 'sh', ...vixy]);
    this.defer(() => program.kill());
    const daemon = this.own(await Daemon.attach(program, this.configFile));
    this.daemons.push(daemon);
    await daemon.allHealthy();
  },
);

When('a client makes {int} filters', async function (this: World, count: number) {
  for (let i = 0; i < count; i++) await rpc(`${this.url}/el`, 'eth_newBlockFilter');
});

Then('a file that was set aside holds {string}', function (this: World, text: string) {
  const names = readdirSync(this.folder).filter((name) => name.startsWith('state.set-aside-'));
  assert.ok(names.some((name) => readFileSync(join(this.folder, name), 'utf8').includes(text)));
});
