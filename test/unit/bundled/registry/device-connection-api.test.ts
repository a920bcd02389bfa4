import test from 'ava';
import { AdapterInstances } from '../../../../src/bundled/registry/adapter-instances.ts';
import { editDevice } from '../../../../src/bundled/registry/edits.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { until } from '../../../support/until.ts';

const [SET, REMOVE] = ['set', 'remove'].map((verb) => `${verb}-cmd-handling-adapter-instance`);
const GET = 'get-cmd-handling-adapter-instances';

async function service(t) {
  const registry = await registryInProcess(t);
  const call = await registry.api('device_con/acme');
  return {
    registry,
    call,
    tell: async (subject, device_id, adapter_instance_id, lifespan) =>
      (await call(subject, { device_id, adapter_instance_id, lifespan })).status,
    async find(device_id, gateways = []) {
      const { status, body } = await call(GET, { device_id }, { 'gateway-ids': gateways });
      return body['adapter-instances']?.map((one) => `${one['device-id']} at ${one['adapter-instance-id']}`) ?? status;
    },
  };
}

test('an entry is overwritten, belongs to its tenant, and is removed only by the instance that it names', async (t) => {
  const { registry, tell, find } = await service(t);
  t.deepEqual([await tell(SET, 'd', 'a'), await tell(SET, 'd', 'b'), await tell(REMOVE, 'd', 'a')], [204, 204, 412]);
  t.deepEqual(await find('d'), ['d at b']);
  t.like(await (await registry.api('device_con/other'))(GET, { device_id: 'd' }, { 'gateway-ids': [] }), {
    status: 404,
  });
  t.deepEqual([await tell(REMOVE, 'd', 'b'), await tell(REMOVE, 'd', 'b'), await find('d')], [204, 412, 404]);
});

test("the device's own entry comes first, then its last gateway's if that is listed, then all gateways'", async (t) => {
  const { registry, call, tell, find } = await service(t);
  registry.store.tenants.put('acme', {});
  for (const id of ['d', 'g1', 'g2']) editDevice(registry.store, 'acme', id, {});
  for (const id of ['g1', 'g2']) await tell(SET, id, 'a');
  t.deepEqual(await find('d', ['g1', 'g2', 'g3']), ['g1 at a', 'g2 at a']);
  await call('set-last-gw', { device_id: 'd', gateway_id: 'g2' });
  t.deepEqual([await find('d', ['g1', 'g2']), await find('d', ['g1'])], [['g2 at a'], ['g1 at a']]);
  await tell(SET, 'd', 'b');
  t.deepEqual(await find('d', ['g1', 'g2']), ['d at b']);
});

test('an entry ends with its lifespan', async (t) => {
  const { tell, find } = await service(t);
  for (const [id, lifespan] of [
    ['lasting', -1],
    ['long', 3600],
    ['short', 1],
  ])
    await tell(SET, id, 'a', lifespan);
  await until(async () => (await find('short')) === 404);
  t.deepEqual([await find('lasting'), await find('long')], [['lasting at a'], ['long at a']]);
});

test('a malformed request gets 400', async (t) => {
  const { call } = await service(t);
  for (const request of [
    [SET, { device_id: 'd' }],
    [SET, { adapter_instance_id: 'a' }],
    [SET, { device_id: 'd', adapter_instance_id: 'a', lifespan: 'long' }],
    [REMOVE, { device_id: 'd' }],
    [GET, { device_id: 'd' }],
    [GET, { device_id: 'd' }, { 'gateway-ids': [1] }],
  ]) {
    t.like(await call(...request), { status: 400 }, JSON.stringify(request));
  }
});

test('a tenant that has filled its share keeps its entries, leaves room for others, and regains what expires', (t) => {
  const instances = new AdapterInstances(10_000);
  const device = (deviceId, tenantId = 'full') => ({ tenantId, deviceId });
  const stored = Array.from({ length: 100 }, (_, index) => instances.set(device(`${index}`), 'a', 5000, 0));
  t.true(stored[0] && !stored[99]);
  t.is(instances.get(device('0'), 0), 'a');
  t.true(instances.set(device('0'), 'b', 5000, 0));
  t.true(instances.set(device('0', 'other'), 'a', 5000, 0));
  t.true(instances.set(device('100'), 'a', 5000, 5000));
});
