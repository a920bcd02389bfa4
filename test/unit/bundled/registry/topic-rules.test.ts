import test from 'ava';
import { registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';
import { runMooring } from '../../../support/run-mooring.ts';

const RULES = [
  { publish: 'tele/{device}/SENSOR', as: 'telemetry', 'content-type': 'application/json' },
  { publish: 'reply/{request}', as: 'response' },
  { command: 'sp/+/{device}/{command}', mapper: 'protobuf:farm.Set' },
];

test('the management API stores rules as they are, and refuses faulty ones', async (t) => {
  const { http } = await registryInProcess(t);
  t.is((await http('POST', '/v1/tenants/a', { ext: { topics: RULES } })).status, 201);
  for (const [topics, error] of [
    [[...RULES, { publish: 'a' }], /^ext\.topics: rule 4: "as" must be/],
    [[{ command: 'a', mapper: 'proto:farm.Set' }], /^ext\.topics: rule 1: "mapper": expected/],
    [Array(65).fill(RULES[0]), /64 topic rules/],
    [RULES[0], /expected a list/],
  ]) {
    const { status, body } = await http('PUT', '/v1/tenants/a', { ext: { topics } });
    t.is(status, 400);
    t.regex(body.error, error);
  }
  t.deepEqual((await http('GET', '/v1/tenants/a')).body.ext.topics, RULES);
});

test('the command line sets rules from a file, and shows what they make of a topic', async (t) => {
  const { store, flags, file } = await scratchStore(t);
  const tenant = (...args) => runMooring(t, ['tenant', ...args, ...flags]).ended;
  // As Windows PowerShell saves it.
  const path = file(
    'rules.json',
    Buffer.from(`\ufeff${JSON.stringify(RULES, null, 2).replaceAll('\n', '\r\n')}`, 'utf16le'),
  );
  t.like(await tenant('add', 'a', '--topics', path, '--set', 'ext.site=hall'), {
    stdout: 'a  enabled  devices=0  topic-rules=3\n',
  });
  const topics = ['tele/p/SENSOR', 'reply/r', 'sp/g/p/#', 'sp/g/+/on', 'e//p', 'c///q/#', 'tele/p/STATE', 'sp/#'];
  t.deepEqual((await tenant('topics', 'a', ...topics)).stdout.trimEnd().split('\n'), [
    'publish=tele/p/SENSOR  rule=1  as=telemetry  device=p  content-type=application/json',
    'publish=reply/r  rule=2  as=response  request=r  status=200',
    'subscribe=sp/g/p/#  rule=3  as=command  device=p  topic=sp/g/p/{command}  mapper=protobuf:farm.Set',
    'subscribe=sp/g/+/on  rule=3  as=command  device=+  topic=sp/g/{device}/{command}  mapper=protobuf:farm.Set',
    'publish=e//p  as=event  device=p',
    'subscribe=c///q/#  as=command',
    'publish=tele/p/STATE  refused=unknown-endpoint  detail=no topic rule matches, and the topic must start with telemetry, t, event, e, command or c',
    'subscribe=sp/#  refused=invalid-filter  detail=no topic rule matches, and only command and error filters can be subscribed to',
  ]);
  const listed = await tenant('topics', 'unstored', '--file', path, '--json');
  t.deepEqual(
    listed.stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line)),
    RULES.map((rule, at) => ({ rule: at + 1, ...rule })),
  );

  const broken = await tenant('set', 'a', '--topics', file('broken.json', '[\n{"command": "a"},\n]'));
  t.regex(broken.stderr, /--topics: .*broken\.json, line 3: This is not valid JSON/);
  t.deepEqual((await store.tenants.get('a')).ext, { site: 'hall', topics: RULES });
  await tenant('set', 'a', '--topics', '');
  t.deepEqual((await store.tenants.get('a')).ext, { site: 'hall' });
});
