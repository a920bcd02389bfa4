import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';

/** Holds the lock, as an import does. */
function otherWriter(t, dataDirectory) {
  const writer = new DatabaseSync(join(dataDirectory, 'registry.sqlite'));
  t.teardown(() => writer.close());
  writer.exec('BEGIN IMMEDIATE');
  return writer;
}

test('while an import writes, reads are answered, and every kind of write goes on after it', async (t) => {
  const { http, dataDirectory } = await registryInProcess(t);
  for (const path of ['tenants/a', 'tenants/gone', 'devices/a/d', 'devices/a/gone']) await http('POST', `/v1/${path}`);
  const writer = otherWriter(t, dataDirectory);
  const writes = Promise.all([
    http('POST', '/v1/tenants/b'),
    http('PUT', '/v1/devices/a/d', { enabled: false }),
    http('PUT', '/v1/credentials/a/d', []),
    http('DELETE', '/v1/devices/a/gone'),
    http('DELETE', '/v1/tenants/gone'),
  ]);
  for (let round = 0; round < 5; round++) t.like(await http('GET', '/v1/devices/a/d'), { body: { enabled: true } });
  writer.exec('ROLLBACK');
  t.deepEqual(
    (await writes).map(({ status }) => status),
    [201, 204, 204, 204, 204],
  );
});

test('writers wait together, and not one after another', async (t) => {
  const { store, dataDirectory } = await scratchStore(t);
  const writer = otherWriter(t, dataDirectory);
  const writes = ['a', 'b', 'c', 'd', 'e'].map((id) =>
    store.write(() => store.tenants.put(id, {}), { maxWaitMs: 200 }),
  );
  const results = Promise.allSettled(writes);
  // Those whose wait began only now would succeed.
  await writes[0].catch(() => sleep(100));
  writer.exec('ROLLBACK');
  t.deepEqual(
    (await results).map(({ reason }) => reason?.status),
    [503, 503, 503, 503, 503],
  );
});
