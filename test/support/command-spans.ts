import { ACCEPTED } from './application.ts';
import { startCollector } from './otlp-collector.ts';
import { until } from './until.ts';

const [TRACE_ID, PARENT_ID] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
const context = { traceparent: `00-${TRACE_ID}-${PARENT_ID}-01` };

/**
 * Checks the spans of a subscription, its commands and a response. `annotationsOf(app)` finds those of the message that
 * tells a peer of the subscription. `lastSpan` names what follows when the device leaves.
 */
export async function checkCommandSpans(t, site, { settings, annotationsOf, lastSpan }) {
  const collector = await startCollector(t);
  const adapter = await site.adapter({ ...settings, ...collector.settings, MOORING_SHARDS: 1 }, t);
  const app = await site.tenant(t, { d: [] });
  const device = await app.subscriber(adapter, 'd');
  const registration = await collector.span('register command consumer', { tenant_id: app.id, device_id: 'd' });
  t.is(registration.parentId, (await collector.span('SUBSCRIBE')).id);
  const annotations = await until(() => annotationsOf(app));
  t.is((await collector.named(annotations['x-opt-trace-context'])).traceId, registration.traceId);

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
  await until(() => lastSpan in collector.treeOf(close));
  await adapter.stop();

  const handled = collector.spans.filter(({ name }) => name === 'handle command');
  t.deepEqual(
    handled.map(({ parentId }) => parentId),
    [PARENT_ID, PARENT_ID, undefined],
  );
  t.like(handled[0], { kind: 'consumer', traceId: TRACE_ID, attributes: { tenant_id: app.id, device_id: 'd' } });
}
