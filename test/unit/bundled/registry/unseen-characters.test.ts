import test from 'ava';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { runMooring } from '../../../support/run-mooring.ts';

test('an id with an unseen character is not added, but one that is stored can be removed', async (t) => {
  const { http, store, flags } = await registryInProcess(t);
  for (const path of ['tenants/acme%20', 'devices/acme/pump%E2%80%8B']) {
    t.like(await http('POST', `/v1/${path}`), { status: 400 });
  }
  for (const args of [
    ['tenant', 'add', ' acme'],
    ['device', 'add', 'pump\u200b'],
  ]) {
    const { stderr } = await runMooring(t, [...args, ...flags]).ended;
    t.regex(stderr, /id has (a blank|the invisible character U\+200B)/);
  }
  await store.write(async () => await store.tenants.put('acme ', {}));
  t.like(await http('DELETE', '/v1/tenants/acme%20'), { status: 204 });
});
