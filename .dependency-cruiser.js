// The direction of imports. docs/architecture.md explains each layer.

/** From the top down. A folder may import from its own layer and from those below it. */
const LAYERS = [
  ['cli'],
  ['bundled'],
  ['actors'],
  ['mailboxes', 'mapping'],
  ['runtime'],
  ['amqp', 'kafka', 'tracing'],
  ['observability', 'config', 'launcher', 'pki'],
  ['hono', 'mqtt'],
  ['util'],
];

/** The same inside a shard. The files at its top wire these together. */
const SHARD = '^src/actors/shard/';
const SHARD_LAYERS = [
  '[^/]+$',
  'inspection/',
  'transport/',
  'session/session\\.ts$',
  'session/connect/',
  'session/publish/',
  'session/subscribe/',
  'session/(?!session\\.ts$)[^/]+$',
  'permissions/',
].map((layer) => SHARD + layer);

const anyOf = (folders) => `^src/(${folders.join('|')})/`;
const rule = (name, from, to) => ({ name, severity: 'error', from, to });

export default {
  forbidden: [
    rule('no-cycles', {}, { circular: true }),
    ...LAYERS.slice(1).map((layer, above) =>
      rule('imports-point-down', { path: anyOf(layer) }, { path: anyOf(LAYERS.slice(0, above + 1).flat()) }),
    ),
    ...SHARD_LAYERS.slice(1).map((layer, above) =>
      rule('shard-imports-point-down', { path: layer }, { path: SHARD_LAYERS.slice(0, above + 1) }),
    ),
    rule('every-shard-folder-has-a-layer', {}, { path: SHARD, pathNot: SHARD_LAYERS }),
    rule(
      'every-folder-has-a-layer',
      { pathNot: '^src/console/' },
      { path: '^src/[^/]+/', pathNot: anyOf(LAYERS.flat()) },
    ),
    rule(
      'no-actor-imports-another',
      { path: '^src/actors/([^/]+)/', pathNot: '^src/actors/main/topology\\.ts$' },
      { path: '^src/actors/', pathNot: '^src/actors/$1/' },
    ),
    rule(
      'main-loads-only-entry-files',
      { path: '^src/actors/main/topology\\.ts$' },
      { path: '^src/actors/', pathNot: '^src/actors/(main/|[^/]+/actor\\.ts$)' },
    ),
    rule(
      'only-main-is-started-from-outside',
      { path: anyOf(['cli', 'bundled']) },
      { path: '^src/actors/', pathNot: '^src/actors/main/adapter\\.ts$' },
    ),
    rule(
      'rules-are-pure',
      { path: anyOf(['hono', 'mqtt']) },
      { pathNot: '^src/|^node_modules/mqtt-packet/|^(node:)?buffer$' },
    ),
    rule(
      'the-browser-knows-only-the-api',
      { path: '^src/console/' },
      { pathNot: '^src/(console/|observability/console-api\\.ts$)|node_modules/(preact|uplot)/' },
    ),
    rule('settings-do-not-launch', { path: anyOf(['config']) }, { path: anyOf(['launcher']) }),
  ],
  options: { doNotFollow: { path: 'node_modules' }, tsPreCompilationDeps: true },
};
