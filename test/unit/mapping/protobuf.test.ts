import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { loadSettings } from '../../../src/config/load.ts';
import { loadTypes } from '../../../src/mapping/protobuf.ts';
import { protoFile } from '../../support/payload-mappers.ts';
import { scratchDirectory } from '../../support/scratch-directory.ts';

const FILES = {
  'a/b.proto': 'import "a/c.proto"; import "options.proto"; message B { optional C c = 1 [(size).max = 8]; }',
  'a/beside.proto': 'import "c.proto"; message Beside { optional C c = 1; }',
  'a/c.proto': '\ufeffmessage C {}',
  'vendor/options.proto': `import "google/protobuf/descriptor.proto";
    message Size { optional int32 max = 1; optional google.protobuf.FieldDescriptorProto.Type type = 2; }
    extend google.protobuf.FieldOptions { optional Size size = 1010; }`,
};

test('imports are found in the roots, beside their file, and among those of Google, and are loaded once', (t) => {
  const folder = scratchDirectory(t);
  for (const [name, content] of Object.entries(FILES)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  process.chdir(folder);
  function load(env) {
    const all = { MOORING_PROTO_FILES: `a/b.proto,./a/beside.proto,${folder}/a/c.proto`, ...env };
    const { protoFiles, protoPath } = loadSettings({ env: all, fallbackPlainPort: true }).settings.mapping;
    return loadTypes(protoFiles, protoPath);
  }
  t.throws(load, { name: 'UserError', message: /: options\.proto is in no folder of MOORING_PROTO_PATH/ });
  const types = load({ MOORING_PROTO_PATH: '.,vendor' });
  t.true(['B', 'Beside', 'C'].every((name) => types.has(name)));
});

const SCHEMA = `syntax = "proto3";
  import "google/protobuf/any.proto"; import "google/protobuf/struct.proto"; import "google/protobuf/wrappers.proto";
  message M {
    uint64 eui = 1; repeated sint64 all_ids = 2; map<int64, fixed64> by_id = 3; M inner = 4; string text = 5;
    double real = 6; google.protobuf.Int64Value wrapped = 7; google.protobuf.Value free = 8; google.protobuf.Any any = 9;
  }`;
const EUI = '8121069293711727147';

for (const [command, expected] of [
  [`{"eui": ${EUI}}`, { eui: EUI }],
  ['{"eui":18446744073709551615}', { eui: '18446744073709551615' }],
  ['{"eui":8.121069293711727147e18}', { eui: EUI }],
  [`{"eui":"${EUI}.0"}`, { eui: EUI }],
  [`{"all_ids":[1,-${EUI}],"inner":{"allIds":[${EUI}]}}`, { allIds: ['1', `-${EUI}`], inner: { allIds: [EUI] } }],
  [`{"byId":{"${EUI}":${EUI}},"wrapped":${EUI}}`, { byId: { [EUI]: EUI }, wrapped: EUI }],
  [`{"any":{"@type":"x/M","eui":${EUI}}}`, { any: { '@type': 'x/M', eui: EUI } }],
  [`{"text":"\\"${EUI}","real":1e30,"free":{"eui":1e30}}`, { text: `"${EUI}`, real: 1e30, free: { eui: 1e30 } }],
  [`{"eui":${EUI}.5}`, /is not an integer/],
  ['{"eui":18446744073709551616}', /out of range/],
  ['{"eui":1e999999999}', /out of range/],
  [`{"text":${EUI}}`, /expected string/],
  [`{"eui":1,"eui":${EUI}}`, /duplicate/i],
]) {
  test(`the command ${command}`, (t) => {
    const { encode, decode } = loadTypes([protoFile(t, SCHEMA)], []).get('M');
    const result = encode({ payload: Buffer.from(command) });
    if (expected instanceof RegExp) t.regex(result.detail, expected);
    else t.deepEqual(JSON.parse(decode(result).payload), expected);
  });
}
