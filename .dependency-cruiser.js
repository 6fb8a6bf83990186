const core = ['runtime', 'config', 'jsonrpc', 'health', 'upstream', 'pool', 'forward'];

/** What each folder of `src/` may import. `server/` and `cli/` may import all. */
const mayImport = {
  runtime: [],
  config: [],
  jsonrpc: [],
  health: ['config'],
  upstream: ['runtime', 'config', 'jsonrpc'],
  pool: ['runtime', 'config', 'jsonrpc', 'health', 'upstream'],
  forward: core,
  el: core,
  cl: core,
  ops: ['runtime', 'config', 'health', 'pool'],
};

export default {
  forbidden: [
    ...Object.entries(mayImport).map(([folder, allowed]) => ({
      name: `imports-of-${folder}`,
      severity: 'error',
      from: { path: `^src/${folder}/` },
      to: { path: '^src/', pathNot: `^src/(${[folder, ...allowed].join('|')})/` },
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
