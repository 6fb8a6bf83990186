import { Child } from '../../test/kit/process.js';

/** Runs a command as a user's shell would, and throws what it printed if it fails. */
export async function runIn(
  cwd: string,
  command: string,
  args: readonly string[],
): Promise<string> {
  // What `npm run` and vitest set here describes this checkout; the user's own settings stay.
  const isOurs = /^(npm_(package|lifecycle)_.*|npm_config_(local_|global_)?prefix|NODE_ENV)$/;
  const env = Object.fromEntries(Object.entries(process.env).filter(([key]) => !isOurs.test(key)));
  env.PATH = env.PATH?.split(':')
    .filter((folder) => !folder.endsWith('node_modules/.bin'))
    .join(':');
  const child = new Child(command, args, { cwd, env });
  const code = await child.exited;
  if (code !== 0) throw new Error(`${command} ${args.join(' ')}: exit ${code}\n${child.output}`);
  return child.output;
}
