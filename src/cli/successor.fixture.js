// Loaded into each of a daemon's processes. In one that a restart has started, it does what the file
// named by SABOTAGE says: `die STEP` and `hang STEP` at that step of the hand-over, or `format NAME`.
// The signal that EARLY_SIGNAL names is sent to the process as soon as it has a handler for that.
import { existsSync, readFileSync } from 'node:fs';

const { SABOTAGE: file, VIXY_HANDOVER: isSuccessor } = process.env;
const [action, what] = isSuccessor && existsSync(file) ? readFileSync(file, 'utf8').split(' ') : [];

if (action === 'format') {
  const send = process.send.bind(process);
  process.send = (message, ...rest) => {
    if (message.call !== 'hello') return send(message, ...rest);
    const formats = { ...message.params.formats, [what]: 999 };
    return send({ ...message, params: { ...message.params, formats } }, ...rest);
  };
} else if (action !== undefined) {
  const strike = () => process.kill(process.pid, action === 'die' ? 'SIGKILL' : 'SIGSTOP');
  if (what === 'start') strike();
  process.on('message', ({ call }) => call === what && strike());
}

const { EARLY_SIGNAL: signal } = process.env;
process.on('newListener', function send(name) {
  if (name !== signal) return;
  process.off('newListener', send);
  queueMicrotask(() => process.kill(process.pid, signal));
});
