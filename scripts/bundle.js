// Replaces `dist/cli/main.js` with a bundle of the compiled modules and the packages that every start
// loads. Node takes longer to find, read and link those 500 files than to run them. The modules stay
// in `dist/` for whoever imports them.
import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { build } from 'esbuild';

const EXECUTABLE = 'dist/cli/main.js';
/** Left in `node_modules`: two are loaded only on demand, and the third is under the MPL. */
const EXTERNAL = ['iovalkey', '@noble/curves', '@ethereumjs/rlp'];

/** A module finds files by its own URL, which must stay what it was outside the bundle. */
const keepModuleUrls = {
  name: 'keep-module-urls',
  setup({ onLoad }) {
    onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (!path.startsWith(resolve('dist') + sep)) return undefined;
      const own = JSON.stringify(relative(dirname(EXECUTABLE), path).replaceAll(sep, '/'));
      const url = `new URL(${own}, import.meta.url).href`;
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
    });
  },
};

const { metafile } = await build({
  entryPoints: [EXECUTABLE],
  outdir: dirname(EXECUTABLE),
  allowOverwrite: true,
  chunkNames: 'bundle-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  external: EXTERNAL,
  plugins: [keepModuleUrls],
  // The CommonJS packages require Node's own modules.
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module';\nconst require = requireFrom(import.meta.url);",
  },
  metafile: true,
  logLevel: 'warning',
});
chmodSync(EXECUTABLE, 0o755);

const packages = Object.keys(metafile.inputs).flatMap(
  (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
);
const notices = [...new Set(packages)].sort().map(noticeOf);
writeFileSync(join(dirname(EXECUTABLE), 'bundle-licenses.txt'), notices.join('\n\n'));

function noticeOf(folder) {
  const read = (file) => readFileSync(join(folder, file), 'utf8');
  const { name, version, license } = JSON.parse(read('package.json'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  return [`== ${name} ${version} (${license})`, ...files.map(read)].join('\n\n');
}
