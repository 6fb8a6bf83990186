/** The folders of `src/`, from the bottom up. Each may import only those before it. */
const core = ['lib', 'config', 'http', 'jsonrpc', 'upstream', 'health', 'pool', 'proxy'];

/** What each folder may import. `server/`, `cli/` and `app.ts` may import all. */
const mayImport = {
  ...Object.fromEntries(core.map((folder, i) => [folder, core.slice(0, i)])),
  health: ['config'],
  pool: [...core.slice(0, -2), 'state/store'],
  proxy: [...core.slice(0, -1), 'state/store'],
  // The layers get the store passed in, and know only its interface.
  el: [...core, 'state/store'],
  cl: [...core, 'state/store'],
  state: ['lib', 'config'],
  ops: ['lib', 'config', 'http', 'health', 'pool', 'state/store'],
};

export default {
  forbidden: [
    ...Object.entries(mayImport).map(([folder, allowed]) => ({
      name: `imports-of-${folder}`,
      severity: 'error',
      from: { path: `^src/${folder}/` },
      to: { path: '^src/', pathNot: `^src/(${[folder, ...allowed].join('|')})[/.]` },
    })),
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    {
      name: 'health-is-pure',
      severity: 'error',
      from: { path: '^src/health/' },
      to: { pathNot: '^src/' },
    },
    {
      name: 'no-dev-dependencies',
      severity: 'error',
      from: { path: '^src/' },
      to: { dependencyTypes: ['npm-dev', 'npm-no-pkg'], dependencyTypesNot: ['type-only'] },
    },
  ],
  options: {
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
    doNotFollow: { path: 'node_modules' },
    exclude: { path: '\\.(test|fixture)\\.ts$' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node'] },
  },
};
