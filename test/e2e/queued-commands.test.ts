// Commands that wait behind an MQTT 5 device's Receive Maximum while the registry changes.
import test from 'ava';
import { connectRaw } from '../support/device.ts';
import { editDevice } from '../support/edit-device.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const adapter = await site.adapter();
test.after.always(() => site.close());

/** A gateway that has the first of two commands for its device, and has not acknowledged it. */
async function withQueuedCommand(t) {
  const app = await site.tenant(t, { gw: [], d: ['gw'] });
  const gateway = await connectRaw(t, adapter.ports.mqtt, 5);
  await gateway.logIn(app.id, 'gw', { properties: { receiveMaximum: 1 } });
  gateway.send({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'c//+/q/#', qos: 1 }] });
  await gateway.next();
  void app.command('d', { body: 'first' });
  const { messageId } = await gateway.next();
  const second = app.command('d', { body: 'second' });
  /** Changes the tenant, and resolves when the adapter knows of that and of all changes before it. */
  async function changeTenant() {
    await site.store.tenants.put(app.id, { defaults: { changed: true } });
    await until(() => {
      gateway.send({ cmd: 'publish', topic: 't', payload: 'x', qos: 0 });
      return app.telemetry().some(({ application_properties }) => application_properties.changed);
    });
  }
  return { app, gateway, second, changeTenant, acknowledge: () => gateway.send({ cmd: 'puback', messageId }) };
}

test('a change that leaves the permission as it was fails no command', async (t) => {
  const { gateway, changeTenant, acknowledge } = await withQueuedCommand(t);
  await changeTenant();
  acknowledge();
  t.is(`${(await gateway.next()).payload}`, 'second');
});

test('a gateway that has lost the device does not get its command', async (t) => {
  const { app, gateway, second, changeTenant, acknowledge } = await withQueuedCommand(t);
  await editDevice(site.store, app.id, 'd', { via: [] });
  await changeTenant();
  acknowledge();
  t.like(await second, { kind: 'released' });
  t.is(gateway.received.filter(({ cmd }) => cmd === 'publish').length, 1);
});
