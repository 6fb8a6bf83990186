import { ConfigError } from './diagnostics.js';
import { parseConfig } from './load.js';

/** Three lines, so that a key added after it is on line 4. */
export const EL_NODE = '[[el.primary]]\nname = "a"\nhttp_url = "http://10.0.0.1:8545"\n';

/** The lines of the error that this text gets; none if it loads. */
export function problemsOf(text: string, env = {}): string[] {
  try {
    parseConfig(text, 'c.toml', env);
    return [];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.message.split('\n');
  }
}
