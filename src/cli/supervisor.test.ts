import { expect, test } from 'vitest';
import { whyNoRestart } from './supervisor.js';

const why = (surroundings) =>
  whyNoRestart({ isEntry: false, pid: 70, init: null, env: {}, ...surroundings });

test.each([{ isEntry: true, pid: 1 }, { init: 'tini' }, { init: 'docker-init' }, { init: 'sh' }])(
  'in a container (%o) the answer is the rolling update',
  (surroundings) => expect(why(surroundings)).toContain('rolling update'),
);

test('a unit that systemd would stop with the old process is refused, with the remedy', () => {
  expect(why({ init: 'systemd', env: { SYSTEMD_EXEC_PID: '70' } })).toContain('Type=notify');
});

test.each([
  {},
  { init: 'systemd', env: { SYSTEMD_EXEC_PID: '70', NOTIFY_SOCKET: '/run/systemd/notify' } },
  // A terminal that systemd has started hands the variable down.
  { env: { SYSTEMD_EXEC_PID: '12' } },
])('%o may restart', (surroundings) => expect(why(surroundings)).toBeNull());
