import test from 'ava';
import { readPeers } from '../../../../src/config/peers.ts';
import { collect } from '../../../../src/config/sources.ts';
import { peerSettings } from '../../../support/adapter.ts';
import { otherWriter, registryInProcess } from '../../../support/bundled-registry.ts';
import { startFakeNetwork } from '../../../support/fake-network.ts';
import { issue } from '../../../support/pki.ts';

test('a gateway cannot provision a device whose id has the syntax of an address', async (t) => {
  const { store, api } = await registryInProcess(t);
  await store.devices.put('T', 'gw', { authorities: ['auto-provisioning-enabled'] });
  const call = await api('registration/T');
  const statusOf = async (id) => (await call('assert', { device_id: id, gateway_id: 'gw' })).status;
  for (const id of ['*', '#', '..', 'a::b', 'a\u2028b']) t.is(await statusOf(id), 400);
  for (const id of ['+4930', '00:1b:44', 'a.b']) t.is(await statusOf(id), 200);
});

const GATEWAY = { authorities: ['auto-provisioning-enabled'], memberOf: ['north'] };
const EDGE = { device_id: 'edge', gateway_id: 'gw' };
const EVENT = {
  hono_registration_status: 'NEW',
  tenant_id: 'T',
  orig_adapter: 'hono-device-registry',
  orig_address: 'event',
};

async function registryWithNetwork(t, directory, more) {
  const network = await startFakeNetwork(t);
  const settings = Object.entries(peerSettings('MESSAGING', network.port, more));
  const given = collect({ argv: settings.map(([name, value]) => `--${name}=${value}`), env: {} });
  const registry = await registryInProcess(t, { network: readPeers(given, true, t.fail).messaging }, directory);
  await registry.store.devices.put('T', 'gw', GATEWAY);
  return { ...registry, network, events: network.at('event/T') };
}

async function flagsOf(store, id) {
  const { created: _, ...flags } = (await store.devices.get('T', id)).status;
  return flags;
}

test('lookups of a new device wait for its one event, and hold up no others', async (t) => {
  const { store, api, events } = await registryWithNetwork(t);
  events.outcome = 'hold';
  const call = await api('registration/T');
  const statuses = [];
  const lookups = [EDGE, EDGE].map(async (ids) => statuses.push((await call('assert', ids)).status));
  const [event] = await events.received();
  t.like(await call('assert', { device_id: 'gw' }), { status: 200 });
  t.deepEqual([statuses, await flagsOf(store, 'edge')], [[], { 'auto-provisioned': true }]);
  t.like(event, { durable: true, content_type: 'application/vnd.eclipse-hono-device-provisioning-notification' });
  t.deepEqual([event.application_properties, event.body], [{ ...EVENT, ...EDGE }, undefined]);

  events.held[0].settle('accepted');
  await Promise.all(lookups);
  t.deepEqual(statuses, [200, 200]);
  t.deepEqual(await flagsOf(store, 'edge'), { 'auto-provisioned': true, 'auto-provisioning-notification-sent': true });
  t.like(await store.devices.get('T', 'edge'), { via: ['gw'], viaGroups: ['north'] });
  t.like(await call('assert', EDGE), { status: 200 });
  t.is(events.messages.length, 1);
});

test('an event that fails is sent at the next lookup, even after a change and by another run', async (t) => {
  const first = await registryWithNetwork(t);
  const call = await first.api('registration/T');
  for (const outcome of ['rejected', 'released']) {
    first.events.outcome = outcome;
    t.like(await call('assert', EDGE), { status: 503 });
  }
  await first.http('PUT', '/v1/devices/T/edge', { via: ['gw'], ext: { changed: true } });
  const { api, events } = await registryWithNetwork(t, first.dataDirectory);
  t.like(await (await api('registration/T'))('assert', { device_id: 'edge' }), { status: 200 });
  t.like(events.messages, [{ application_properties: EDGE }]);
});

test('the holder of a certificate is announced before it gets its credentials', async (t) => {
  const { http, api, events } = await registryWithNetwork(t);
  const issuer = issue('ca', { ca: true });
  const ca = { cert: issuer.der.toString('base64'), 'auto-provisioning-enabled': true };
  await http('POST', '/v1/tenants/T', { 'trusted-ca': [ca] });
  const certificate = issue('new', { issuer }).der.toString('base64');
  const query = { type: 'x509-cert', 'auth-id': 'CN=new', 'client-certificate': certificate };
  const call = await api('credentials/T');
  events.outcome = 'released';
  t.like(await call('get', {}, query), { status: 503 });
  events.outcome = 'accepted';
  const { status, body } = await call('get', {}, query);
  t.is(status, 200);
  const expected = { ...EVENT, device_id: body['device-id'] };
  t.deepEqual(
    events.messages.map((event) => event.application_properties),
    [expected, expected],
  );
});

test('a tenant whose events get no credit waits alone', async (t) => {
  const { store, api, network, events } = await registryWithNetwork(t);
  events.credit = 0;
  await store.devices.put('other', 'gw', GATEWAY);
  const blocked = (await api('registration/T'))('assert', EDGE);
  t.like(await (await api('registration/other'))('assert', EDGE), { status: 200 });
  t.is(network.at('event/other').messages.length, 1);
  t.is(events.messages.length, 0);
  events.grant(1);
  t.like(await blocked, { status: 200 });
});

test('a lookup fails once its event has had no credit for the send timeout', async (t) => {
  const { api, events } = await registryWithNetwork(t, undefined, { SEND_MESSAGE_TIMEOUT: 50 });
  events.credit = 0;
  t.like(await (await api('registration/T'))('assert', EDGE), { status: 503 });
});

test('without a network a device is provisioned at once, and is not announced later', async (t) => {
  const { store, api, dataDirectory } = await registryInProcess(t);
  await store.devices.put('T', 'gw', GATEWAY);
  t.like(await (await api('registration/T'))('assert', EDGE), { status: 200 });
  const later = await registryWithNetwork(t, dataDirectory);
  t.like(await (await later.api('registration/T'))('assert', EDGE), { status: 200 });
  t.deepEqual([later.events.messages, await flagsOf(store, 'edge')], [[], { 'auto-provisioned': true }]);
});

test('provisioning waits a while for another writer, and other lookups do not', async (t) => {
  const { store, api } = await registryInProcess(t);
  await store.devices.put('T', 'gw', GATEWAY);
  const call = await api('registration/T');
  const finish = await otherWriter(store);
  t.like(await call('assert', EDGE), { status: 503 });
  const waiting = ['a', 'b'].map((id) => call('assert', { ...EDGE, device_id: id }));
  t.like(await call('assert', { device_id: 'gw' }), { status: 200 });
  await finish();
  t.like(await Promise.all(waiting), [{ status: 200 }, { status: 200 }]);
});
