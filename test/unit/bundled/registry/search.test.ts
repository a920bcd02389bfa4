import test from 'ava';
import { fileScope } from '../../../support/adapter.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';

const scope = fileScope();
const { http, store } = await registryInProcess(scope);

const ODD_NAME = `a"b'); --.[0]\\$/~é`;
const ODD_FIELD = `/ext/${ODD_NAME.replaceAll('~', '~0').replaceAll('/', '~1')}`;
const DEVICES = {
  hub: { ext: { kind: 'gateway', floor: 10, sealed: true, inner: { enabled: false } } },
  member: { memberOf: ['g'], ext: { floor: '2', sealed: 1, list: { 0: 'x' } } },
  'p[1]': { enabled: false, ext: { kind: 'p[1]%_', floor: true, [ODD_NAME]: `"it's"\n\\` } },
  p1: {
    via: ['hub', 'absent'],
    ext: { kind: 'pump', floor: 2, list: ['x', 'y'] },
    defaults: { rate: JSON.rawJSON('1e3') },
  },
  p2: { enabled: true, viaGroups: ['g'], ext: { kind: 'pümp', floor: 1 } },
};
const MANY = Array.from({ length: 250 }, (_, n) => `d${String(n).padStart(3, '0')}`);
await store.write(async () => {
  for (const [id, device] of Object.entries(DEVICES)) await store.devices.put('acme', id, device);
  for (const [n, id] of MANY.entries())
    await store.devices.put('many', id, { ext: { even: n % 2 === 0, kind: 'pump' } });
  await store.devices.put('other', 'x', { via: ['p2'] });
  await store.tenants.put('acme', { ext: { plan: 'gold' } });
  await store.tenants.put('many', { enabled: false, ext: { plan: 'free' } });
});

test.after.always(scope.close);

const filter = (field, value) => ['filterJson', JSON.stringify({ field, value })];
const sort = (field, direction) => ['sortJson', JSON.stringify({ field, direction })];
const search = (path, ...parameters) => http('GET', `/v1/${path}?${new URLSearchParams(parameters)}`);
const idsOf = ({ status, body }) => (status === 404 ? [] : body.result.map(({ id }) => id));

const cases = [
  ['nothing', [], ['hub', 'member', 'p1', 'p2', 'p[1]']],
  ['equal text', [filter('/ext/kind', 'pump')], ['p1']],
  ['text in another case', [filter('/ext/kind', 'PUMP')], []],
  ['a part of the text', [filter('/ext/kind', 'pum')], []],
  ['any text', [filter('/ext/kind', 'p*')], ['p1', 'p2', 'p[1]']],
  ['any one character', [filter('/ext/kind', 'p?mp')], ['p1', 'p2']],
  ['brackets', [filter('/ext/kind', 'p[1]*')], ['p[1]']],
  ["SQL's wildcards", [filter('/ext/kind', 'p_m%')], []],
  ['quotes in a name and a value', [filter(ODD_FIELD, `"it's"\n\\`)], ['p[1]']],
  ['SQL', [filter('/id', "x' OR 1=1 --"), sort("/x') --")], []],
  ['a number', [filter('/ext/floor', 2)], ['p1']],
  ['a number that is not true', [filter('/ext/floor', 1)], ['p2']],
  ['a number in another spelling', [filter('/defaults/rate', 1000)], ['p1']],
  ['digits as text', [filter('/ext/floor', '2')], ['member']],
  ['text that is no object', [filter('/ext', '*')], []],
  ['a boolean', [filter('/ext/sealed', true)], ['hub']],
  ['enabled', [filter('/enabled', true)], ['hub', 'member', 'p1', 'p2']],
  ['disabled', [filter('/enabled', false)], ['p[1]']],
  ['an id', [filter('/id', 'p[1]')], ['p[1]']],
  ['the start of an id', [filter('/id', 'p?')], ['p1', 'p2']],
  ['brackets in an id', [filter('/id', 'p[*')], ['p[1]']],
  ['a position or a name', [filter('/ext/list/0', 'x')], ['member', 'p1']],
  ['the status', [filter('/status/created', '2*Z'), filter('/id', 'h*')], ['hub']],
  ['two filters', [filter('/ext/kind', 'p*'), filter('/enabled', true)], ['p1', 'p2']],
  ['gateways', [['isGateway', 'true']], ['hub', 'member']],
  ['other devices', [['isGateway', 'false']], ['p1', 'p2', 'p[1]']],
  ['ids from the last', [sort('/id', 'desc')], ['p[1]', 'p2', 'p1', 'member', 'hub']],
  ['numbers in order', [filter('/ext/kind', '*'), filter('/enabled', true), sort('/ext/floor')], ['p2', 'p1', 'hub']],
  ['two orders', [sort('/enabled'), sort('/ext/kind', 'desc')], ['p[1]', 'p2', 'p1', 'hub', 'member']],
];
for (const [title, parameters, ids] of cases) {
  test(`a search for ${title}`, async (t) => {
    const reply = await search('devices/acme', ...parameters);
    t.deepEqual([idsOf(reply), reply.body.total], [ids, ids.length || undefined]);
  });
}

test('a result is the record with its id', async (t) => {
  for (const [path, id] of [
    ['tenants', 'acme'],
    ['devices/acme', 'hub'],
  ]) {
    const { body } = await http('GET', `/v1/${path}/${id}`);
    t.deepEqual((await search(path, filter('/id', id))).body, { total: 1, result: [{ ...body, id }] });
  }
});

test('tenants are filtered and sorted too', async (t) => {
  t.deepEqual(idsOf(await search('tenants', sort('/ext/plan'))), ['many', 'acme']);
  t.deepEqual(idsOf(await search('tenants', filter('/enabled', false))), ['many']);
  t.like(await search('tenants', filter('/ext/plan', 'none')), { status: 404 });
  t.like(await search('devices/absent'), { status: 404 });
});

test('every page has the total of all matches', async (t) => {
  t.deepEqual(idsOf(await search('devices/many')), MANY.slice(0, 30));
  const even = MANY.filter((_, n) => n % 2 === 0);
  const searches = [
    [[], MANY],
    [[filter('/ext/even', true)], even],
    [[filter('/ext/even', true), sort('/id', 'desc')], even.toReversed()],
  ];
  for (const [parameters, all] of searches) {
    for (const [size, offset] of [
      [0, 0],
      [200, 0],
      [7, 3],
      [25, 100],
      [30, 110],
      [5, 250],
    ]) {
      const reply = await search('devices/many', ...parameters, ['pageSize', size], ['pageOffset', offset]);
      t.deepEqual([reply.body.total, idsOf(reply)], [all.length, all.slice(offset, offset + size)]);
    }
  }
});

test('a device is a gateway as long as another names it', async (t) => {
  const path = 'devices/changing';
  const gateways = async () => idsOf(await search(path, ['isGateway', 'true']));
  await http('POST', `/v1/${path}/gw`);
  for (const id of ['a', 'b']) await http('POST', `/v1/${path}/${id}`, { via: ['gw', 'gw'] });
  await http('PUT', `/v1/${path}/a`, {});
  t.deepEqual(await gateways(), ['gw']);
  await http('DELETE', `/v1/${path}/b`);
  t.deepEqual(await gateways(), []);
  t.is((await search(path)).body.total, 2);
});

test('a bad parameter is a 400 that names it', async (t) => {
  const bad = [
    ...['201', '-1', '1.5', '', 'ten'].map((size) => ['pageSize', size]),
    ...['-1', '9'.repeat(30)].map((offset) => ['pageOffset', offset]),
    ...['{', 'null', '{"field":"/a","value":1,"op":"gt"}'].map((json) => ['filterJson', json]),
    ...[undefined, null, {}, 'a\0*'].map((value) => filter('/id', value)),
    ...['', 'id', '/a~2', 7].map((field) => filter(field, 'x')),
    sort('/id', 'up'),
    sort(),
    ['isGateway', 'yes'],
  ];
  for (const parameter of bad) {
    const { status, body } = await search('devices/acme', parameter);
    t.deepEqual([status, body.error?.startsWith(parameter[0])], [400, true], String(parameter));
  }
  t.like(await search('devices/acme', ...Array(11).fill(sort('/id'))), { status: 400 });
  t.like(await search('devices/acme', filter('/1/2/3/4', 'x')), { status: 400 });
});
