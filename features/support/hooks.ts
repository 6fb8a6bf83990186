import { After, setDefaultTimeout, setWorldConstructor, Status } from '@cucumber/cucumber';
import { PATIENCE_MS } from '../../test/kit/until.js';
import { World } from './world.js';

setWorldConstructor(World);
setDefaultTimeout(3 * PATIENCE_MS);

After(async function (this: World, { result }) {
  const daemons = this.daemons.map(({ program }) => program);
  const crashed = daemons.find((daemon) => daemon.exit !== null && !daemon.wasToldToStop);
  const tail = daemons.flatMap((daemon) => daemon.output.split('\n').slice(-25));
  await this.close();
  const log = tail.map((line) => line.slice(0, 300)).join('\n');
  if (crashed) throw new Error(`vixy ended by itself with ${crashed.exit}:\n${log}`);
  // Thrown, not attached, so that every formatter prints it beside the step that failed.
  if (result?.status === Status.FAILED && log) throw new Error(`vixy's last output:\n${log}`);
});
