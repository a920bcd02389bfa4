import test from 'ava';
import { peerSettings } from '../support/adapter.ts';
import { ACCEPTED } from '../support/application.ts';
import { startCommandRouter } from '../support/command-router.ts';
import { startCollector } from '../support/otlp-collector.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const [TRACE_ID, PARENT_ID] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
const context = { traceparent: `00-${TRACE_ID}-${PARENT_ID}-01` };

const site = await startSite();
const router = await startCommandRouter(site, site.network.port, () => []);
test.after.always(() => site.close());

const PROFILES = {
  hono1: {},
  'hono1.2': { MOORING_PROFILE: 'hono1.2' },
  hono2: { ...site.without('DEVICECONNECTION'), ...peerSettings('COMMANDROUTER', router.port) },
};

for (const [profile, settings] of Object.entries(PROFILES)) {
  test(`${profile}: subscriptions, commands and responses have their spans`, async (t) => {
    const collector = await startCollector(t);
    const adapter = await site.adapter({ ...settings, ...collector.settings, MOORING_SHARDS: 1 }, t);
    const app = await site.tenant(t, { d: [] });
    const requests = [];
    router.container.on(
      'message',
      ({ receiver, message }) => receiver.address.endsWith(`/${app.id}`) && requests.push(message),
    );
    const device = await app.subscriber(adapter, 'd');
    const registration = await collector.span('register command consumer', { tenant_id: app.id, device_id: 'd' });
    t.is(registration.parentId, (await collector.span('SUBSCRIBE')).id);
    const carrier = profile === 'hono2' ? requests[0] : await until(() => app.events()[0]);
    t.is((await collector.named(carrier.message_annotations['x-opt-trace-context'])).traceId, registration.traceId);

    t.deepEqual(await app.command('d', { message_annotations: { 'x-opt-trace-context': context } }), ACCEPTED);
    t.deepEqual(await app.command('d', { application_properties: context }), ACCEPTED);
    t.deepEqual(await app.request('d', 'abc'), ACCEPTED);
    await until(() => device.received.length === 3);
    await device.publish(device.received[2].topic.replace(/req\/(.*)\/set/, 'res/$1/200'));
    const response = await app.response('abc');
    t.like(await collector.named(response.message_annotations['x-opt-trace-context']), {
      name: 'forward Command response',
    });
    await device.vanish();
    const close = await collector.span('CLOSE');
    await until(
      () => (profile === 'hono1' ? 'forward Event' : 'unregister command consumer') in collector.treeOf(close),
    );
    await adapter.stop();

    const handled = collector.spans.filter(({ name }) => name === 'handle command');
    t.deepEqual(
      handled.map(({ parentId }) => parentId),
      [PARENT_ID, PARENT_ID, undefined],
    );
    t.like(handled[0], { kind: 'consumer', traceId: TRACE_ID, attributes: { tenant_id: app.id, device_id: 'd' } });
  });
}
