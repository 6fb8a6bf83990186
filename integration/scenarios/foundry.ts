// Runs Foundry's `cast` and `forge` from their npm packages. forge would download its compiler, so
// it is given a script that passes its work to the `solc` package.
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Child, tempFolder } from '../../test/kit/process.js';

const { resolve } = createRequire(import.meta.url);
const BUILD = `${process.platform}-${process.arch === 'x64' ? 'amd64' : process.arch}`;

const COMPILER = `#!${process.execPath}
const solc = require(${JSON.stringify(resolve('solc'))});
if (process.argv.includes('--version')) {
  console.log('solc, the solidity compiler commandline interface\\nVersion: ' + solc.version());
} else {
  console.log(solc.compile(require('node:fs').readFileSync(0, 'utf8')));
}
`;

const SETTINGS = `[profile.default]
solc = "./solc.cjs"
offline = true
evm_version = "cancun"
`;

/** A project in a temporary folder, with these files under `script/`. Gives what runs a tool there. */
export function foundryProject(
  scripts: Readonly<Record<string, string>> = {},
): (tool: 'cast' | 'forge', ...args: string[]) => Child {
  const { path, remove } = tempFolder();
  onTestFinished(remove);
  mkdirSync(join(path, 'script'));
  writeFileSync(join(path, 'solc.cjs'), COMPILER, { mode: 0o755 });
  writeFileSync(join(path, 'foundry.toml'), SETTINGS);
  for (const [name, text] of Object.entries(scripts)) {
    writeFileSync(join(path, 'script', name), text);
  }
  return (tool, ...args) => {
    const program = resolve(`@foundry-rs/${tool}-${BUILD}/bin/${tool}`);
    const child = new Child(program, args, { cwd: path, env: { HOME: path } });
    onTestFinished(() => child.kill());
    return child;
  };
}
