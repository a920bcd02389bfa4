import test from 'ava';
import { registryInProcess } from '../../../support/bundled-registry.ts';

test('a gateway cannot provision a device whose id has the syntax of an address', async (t) => {
  const { store, api } = await registryInProcess(t);
  store.devices.put('T', 'gw', { authorities: ['auto-provisioning-enabled'] });
  const call = await api('registration/T');
  const statusOf = async (id) => (await call('assert', { device_id: id, gateway_id: 'gw' })).status;
  for (const id of ['*', '#', '..', 'a::b', 'a\u2028b']) t.is(await statusOf(id), 400);
  for (const id of ['+4930', '00:1b:44', 'a.b']) t.is(await statusOf(id), 200);
});
