import type { Config } from '../config/config.js';
import { createRedact } from '../config/secrets.js';

/** Secrets of earlier configs are kept: a removed node may still be answering, and quoting one. */
const MAX_SECRETS = 1000;

/** The config in force, and what hides its secrets. */
export class RunningConfig {
  private secrets: readonly string[] = [];
  private hide: (text: string) => string = (text) => text;

  constructor(private config: Config) {
    this.replace(config);
  }

  readonly get = (): Config => this.config;

  readonly redact = (text: string): string => this.hide(text);

  replace(config: Config): void {
    const known = [...new Set([...config.secrets, ...this.secrets])];
    this.secrets = known.slice(0, Math.max(MAX_SECRETS, config.secrets.length));
    this.hide = createRedact(this.secrets);
    this.config = { ...config, secrets: this.secrets };
  }
}
