// The `vixy` command line: running a command, and what it prints.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { Given, Then, When, type DataTable } from '@cucumber/cucumber';
import type { Child } from '../../test/kit/process.js';
import { until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

const EXIT_CODES: Record<string, number> = {
  succeeds: 0,
  fails: 1,
  'is refused': 2,
  'times out': 3,
};

const state = perScenario(() => ({
  configText: undefined as string | undefined,
  command: null as Child | null,
}));

function command(world: World): Child {
  return state(world).command ?? assert.fail('no command has been run');
}

function assertEnded(world: World, exitCode: number | undefined): void {
  const { exit, output } = command(world);
  assert.equal(exit, exitCode, output);
  assert.doesNotMatch(output, /^\s+at /m);
}

// Running a command

Given('a config file that reads', function (this: World, text: string) {
  state(this).configText = text;
});

Given("the operator's admin token is {string}", function (this: World, token: string) {
  this.env.VIXY_ADMIN_TOKEN = token;
});

When(
  /^the operator runs "vixy ([^"]*)"(?: (on the config|against the daemon)| against "([^"]*)")?$/,
  async function (this: World, line: string, target: string | null, name: string | null) {
    const args = line.split(' ');
    if (target === 'on the config') {
      this.writeConfig(state(this).configText);
      args.push('--config', this.configFile);
    } else if (target ?? name) args.push('--url', name ? this.node(name).url : this.url);
    state(this).command = this.run(args);
    await command(this).ended();
  },
);

When('the daemon has gone', function (this: World) {
  return this.daemon.kill();
});

// What it printed

Then(
  /^the command (succeeds|fails|is refused|times out)(?: and says "(.*)")?$/,
  function (this: World, ending: string, words: string | null) {
    assertEnded(this, EXIT_CODES[ending]);
    if (words) assert.ok(command(this).output.includes(words), command(this).output);
  },
);

Then('the command does not say {string}', function (this: World, words: string) {
  assert.ok(!command(this).output.includes(words), command(this).output);
});

Then('the command is refused with these problems', function (this: World, table: DataTable) {
  assertEnded(this, 2);
  const printed = command(this).stderr.trimEnd().split('\n');
  assert.equal(printed.length, table.rows().length, printed.join('\n'));
  table.rows().forEach(([line, key, fix = ''], index) => {
    const problem = printed[index] ?? '';
    assert.ok(problem.startsWith(`${this.configFile}:${line}: ${key}: `), problem);
    assert.ok(problem.includes(fix), problem);
  });
});

Then("the command prints the package's version", function (this: World) {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8')) as { version: string };
  assertEnded(this, 0);
  assert.equal(command(this).stdout, `vixy ${version}\n`);
});

// Each row names a node, then words that must follow it, in order, on one of its lines.
Then('the table shows', function (this: World, table: DataTable) {
  const { stdout } = command(this);
  for (const [name, ...words] of table.raw()) {
    const escaped = words.filter(Boolean).map((text) => text.replace(/[^\w ]/g, '\\$&'));
    assert.match(stdout, new RegExp(`^\\S* +${name}  .*\\b${escaped.join('.*\\b')}`, 'm'));
  }
});

Then('the command prints a status in which {string} serves', function (this: World, name: string) {
  assertEnded(this, 0);
  assert.equal((JSON.parse(command(this).stdout) as { el_active: string }).el_active, name);
});

// Watching

Given('the operator is watching the status', async function (this: World) {
  state(this).command = this.run(['status', '--watch', '--url', this.url]);
  await until(() => command(this).stdout.includes('active, healthy'), 'the first table');
});

Then('the watch comes to say {string}', async function (this: World, words: string) {
  await until(() => command(this).output.includes(words), `the watch to say "${words}"`);
});

When('the operator interrupts the watch', async function (this: World) {
  command(this).signal('SIGINT');
  await command(this).ended();
});

Then(
  'the command gives {string} and {string} a line each',
  function (this: World, first: string, second: string) {
    const lines = command(this).stdout.split('\n');
    const kinds = lines.map((line) =>
      [first, second].filter((words) => line.includes(words)).join(),
    );
    assert.deepEqual(new Set(kinds), new Set(['', first, second]), command(this).stdout);
  },
);
