import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { otherWriter, registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';

test('while an import writes, reads are answered, and every kind of write goes on after it', async (t) => {
  const { http, store } = await registryInProcess(t);
  for (const path of ['tenants/a', 'tenants/gone', 'devices/a/d', 'devices/a/gone']) await http('POST', `/v1/${path}`);
  const finish = await otherWriter(store);
  const writes = Promise.all([
    http('POST', '/v1/tenants/b'),
    http('PUT', '/v1/devices/a/d', { enabled: false }),
    http('PUT', '/v1/credentials/a/d', []),
    http('DELETE', '/v1/devices/a/gone'),
    http('DELETE', '/v1/tenants/gone'),
  ]);
  for (let round = 0; round < 5; round++) t.like(await http('GET', '/v1/devices/a/d'), { body: { enabled: true } });
  await finish();
  t.deepEqual(
    (await writes).map(({ status }) => status),
    [201, 204, 204, 204, 204],
  );
});

test('writers wait together, and not one after another', async (t) => {
  const { store, dataDirectory } = await scratchStore(t);
  const finish = await otherWriter((await scratchStore(t, dataDirectory)).store);
  const writes = ['a', 'b', 'c', 'd', 'e'].map((id) =>
    store.write(() => store.tenants.put(id, {}), { maxWaitMs: 200 }),
  );
  const results = Promise.allSettled(writes);
  // Those whose wait began only now would succeed.
  await writes[0].catch(() => sleep(100));
  await finish();
  t.deepEqual(
    (await results).map(({ reason }) => reason?.status),
    [503, 503, 503, 503, 503],
  );
});

test('a writer that may not wait long gives up behind one that may', async (t) => {
  const { store, dataDirectory } = await scratchStore(t);
  const finish = await otherWriter((await scratchStore(t, dataDirectory)).store);
  const patient = store.tenants.put('patient', {});
  await t.throwsAsync(
    store.write(() => store.tenants.put('hurried', {}), { maxWaitMs: 50 }),
    { message: /is writing/ },
  );
  await finish();
  await patient;
  t.deepEqual(await store.tenants.ids(), ['patient']);
});
