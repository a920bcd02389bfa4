import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { typesOf } from '../support/fake-network.ts';
import { hex, startFakeSite } from '../support/fake-site.ts';
import { startCollector } from '../support/otlp-collector.ts';
import { until } from '../support/until.ts';

const [TRACE_ID, PARENT_ID] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];
const UNSAMPLED = /^00-[\da-f]{32}-[\da-f]{16}-00$/;
const ONE_THREAD = { MOORING_SHARDS: 1, MOORING_SINGLE_THREAD: true };

const scope = fileScope();
const collector = await startCollector(scope);
const site = await startFakeSite(scope, {
  ...collector.settings,
  QUARKUS_OTEL_EXPORTER_OTLP_HEADERS: 'authorization=Basic c2VjcmV0==',
  OTEL_SERVICE_NAME: 'hall-2',
  MOORING_FORWARD_USER_PROPERTIES: true,
});
test.after.always(scope.close);

const contextOf = (message) => message.message_annotations['x-opt-trace-context'];
const isSampled = (message) => contextOf(message).traceparent.endsWith('-01');

async function ownSite(t, settings = () => ({})) {
  const own = await startCollector(t);
  return [await startFakeSite(t, { ...own.settings, ...ONE_THREAD, ...settings(own) }), own];
}

async function publishMany(device, count, topic = 't') {
  device.send(...Array.from({ length: count }, () => device.packet(topic)));
  for (let answered = 0; answered < count; answered++) await device.next();
}

test("a login has Hono's spans, and its lookups name them to the registry", async (t) => {
  const tenant = site.tenant();
  const contexts = [];
  const before = Date.now();
  site.registry.container.on('message', ({ receiver, message }) => {
    if (receiver.address === `credentials/${tenant.id}`) contexts.push(contextOf(message));
  });
  await tenant.connect(t);
  const lookup = await collector.named(contexts[0]);
  const connect = await collector.span('CONNECT', { tenant_id: tenant.id });
  t.like(lookup, { name: 'get Credentials', kind: 'client', parentId: connect.id, traceId: connect.traceId });
  t.like(connect, {
    kind: 'server',
    parentId: undefined,
    attributes: { device_id: 'd', client_id: 'd', authenticated: true, component: 'hono-mqtt' },
    resource: { 'service.name': 'hall-2', 'service.namespace': 'org.eclipse.hono' },
  });
  t.deepEqual(Object.keys(collector.treeOf(connect)).sort(), [
    'assert Device Registration',
    'get Credentials',
    'get Tenant by ID',
    'verify connection limit',
  ]);
  const times = [before - 50, connect.startMs, lookup.startMs, lookup.endMs, connect.endMs, Date.now() + 50];
  t.deepEqual(
    times,
    times.toSorted((a, b) => a - b),
  );
  t.is(collector.headers[0].authorization, 'Basic c2VjcmV0==');
});

test('a refused login is an error, and no span has a password', async (t) => {
  const tenant = site.tenant();
  await (await site.open(t)).logIn(tenant.id, 'd', { password: Buffer.from('not-the-password') });
  const connect = await collector.span('CONNECT', { tenant_id: tenant.id });
  t.regex(connect.error, /^bad-credentials/);
  t.like(connect.attributes, { authenticated: false, 'http.status_code': 401 });
  t.notRegex(JSON.stringify(collector.spans), /not-the-password|secret/);
});

test('each message names its own forward span, whether its route is new or known', async (t) => {
  const tenant = site.tenant({}, { d: {}, edge: { via: ['d'] } });
  const gateway = await tenant.connect(t);
  await publishMany(gateway, 2, 't//edge');
  await gateway.publish('e');
  const [first, second] = await Promise.all(tenant.telemetry.messages.map((one) => collector.named(contextOf(one))));
  t.not(first.traceId, second.traceId);
  t.is(typesOf(tenant.telemetry.messages[0]).annotations['x-opt-trace-context'], 'map');
  const rootOf = ({ traceId }) => collector.spans.find((span) => span.traceId === traceId && !span.parentId);
  const upload = { 'upload TELEMETRY': { 'forward Telemetry data': {} } };
  await collector.span('assert Device Registration', { tenant_id: tenant.id, gateway_id: 'd' });
  t.deepEqual(collector.treeOf(rootOf(first)), { 'assert Device Registration': {}, ...upload });
  t.deepEqual(collector.treeOf(rootOf(second)), upload);
  const attributes = { tenant_id: tenant.id, device_id: 'edge', gateway_id: 'd', qos: 1, 'http.status_code': 202 };
  t.like(rootOf(second), { name: 'PUBLISH', attributes: { ...attributes, 'message_bus.destination': 't//edge' } });
  const event = await collector.named(contextOf(tenant.event.messages[0]));
  t.deepEqual(collector.treeOf(rootOf(event)), { 'upload EVENT': { 'forward Event': {} } });
});

test('a failed message is an error, with the report to its device; a close has a span', async (t) => {
  const tenant = site.tenant();
  const device = await tenant.connect(t);
  await device.ask({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'error///#', qos: 0 }] });
  tenant.telemetry.outcome = 'released';
  await device.publish('t/?on-error=ignore');
  const publish = await collector.span('PUBLISH', { tenant_id: tenant.id, 'http.status_code': 503 });
  t.truthy(publish.error);
  await until(() => 'publish error to device' in collector.treeOf(publish));
  device.send({ cmd: 'disconnect' });
  await collector.span('CLOSE', { tenant_id: tenant.id, reason: 'client-disconnected' });
});

test("a device's parent is continued, and decides on the sampling", async (t) => {
  const tenant = site.tenant({ tracing: { 'sampling-mode': 'none' } });
  const device = await tenant.connect(t, 'd', {}, { version: 5 });
  const topic = (flags) => `t/?traceparent=00-${TRACE_ID}-${PARENT_ID}-${flags}&tracestate=a%3D1&baggage=hall%3D2`;
  await publishMany(device, 2, topic('01'));
  await device.publish('t', 'x', { properties: { userProperties: { traceparent: `00-${TRACE_ID}-${PARENT_ID}-01` } } });
  await device.publish(topic('00'));
  await device.publish(`t/?traceparent=00-${'0'.repeat(32)}-${PARENT_ID}-01`);
  const contexts = tenant.telemetry.messages.map(contextOf);
  for (const context of contexts.slice(0, 3)) t.is((await collector.named(context)).traceId, TRACE_ID);
  t.like(contexts[1], { tracestate: 'a=1', baggage: 'sampling.priority=0,hall=2' });
  t.regex(contexts[3].traceparent, new RegExp(`^00-${TRACE_ID}-.{16}-00$`));
  t.regex(contexts[4].traceparent, UNSAMPLED);
  const roots = collector.spans.filter(({ name, traceId }) => name === 'PUBLISH' && traceId === TRACE_ID);
  t.deepEqual(
    roots.map(({ parentId }) => parentId),
    [PARENT_ID, PARENT_ID, PARENT_ID],
  );
});

for (const [sampler, mode, exception] of [
  ['always_on', 'none', 'all'],
  ['parentbased_always_off', 'all', 'none'],
]) {
  test(`with ${sampler}, a tenant's mode "${mode}" counts, and an auth-id's comes first`, async (t) => {
    const [own, spans] = await ownSite(t, () => ({ OTEL_TRACES_SAMPLER: sampler }));
    const tracing = { 'sampling-mode': mode, 'sampling-mode-per-auth-id': { odd: exception } };
    const tenant = own.tenant({ tracing }, { usual: {}, odd: {} });
    const [recorded, hidden] = mode === 'all' ? ['usual', 'odd'] : ['odd', 'usual'];
    for (const id of [hidden, recorded]) await publishMany(await tenant.connect(t, id), 3);
    await (await own.open(t)).logIn(tenant.id, hidden, { password: Buffer.from('wrong') });
    t.is(await own.adapter.stop(), 0);
    const contexts = tenant.telemetry.messages.map(contextOf);
    t.deepEqual(contexts.map(({ baggage }) => baggage.replace('sampling.priority=', '')).join(''), '000111');
    t.deepEqual(tenant.telemetry.messages.map(isSampled), [false, false, false, true, true, true]);
    t.is(new Set(contexts.map(({ traceparent }) => traceparent.split('-')[1])).size, 6);
    const roots = spans.spans.filter(({ parentId }) => parentId === undefined);
    t.deepEqual(roots.map(({ name }) => name).sort(), ['CLOSE', 'CONNECT', 'PUBLISH', 'PUBLISH', 'PUBLISH']);
    t.true(roots.every(({ attributes }) => attributes.device_id === recorded && attributes['sampling.priority'] === 1));
    t.is(new Set(spans.spans.map(({ traceId }) => traceId)).size, roots.length, 'no span is an orphan');
  });
}

test("an anonymous client's message follows the tenant that it names", async (t) => {
  const [own, spans] = await ownSite(t, () => ({ HONO_MQTT_AUTHENTICATION_REQUIRED: false }));
  const [hidden, recorded] = [own.tenant({ tracing: { 'sampling-mode': 'none' } }), own.tenant()];
  const device = await hidden.connect(t);
  for (const tenant of [hidden, recorded]) await publishMany(device, 2, `t/${tenant.id}/d`);
  await own.adapter.stop();
  t.deepEqual([...hidden.telemetry.messages, ...recorded.telemetry.messages].map(isSampled), [
    false,
    false,
    true,
    true,
  ]);
  const count = (name) => spans.spans.filter((span) => span.name === name).length;
  t.deepEqual(['PUBLISH', 'get Tenant by ID', 'assert Device Registration'].map(count), [2, 1, 1]);
});

test('a ratio records that part, over HTTP too, and the context can travel as application properties', async (t) => {
  const [own, spans] = await ownSite(t, ({ httpUrl }) => ({
    QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT: httpUrl,
    QUARKUS_OTEL_EXPORTER_OTLP_PROTOCOL: 'http/protobuf',
    OTEL_TRACES_SAMPLER: 'traceidratio',
    QUARKUS_OTEL_TRACES_SAMPLER_ARG: 0.25,
    HONO_MESSAGING_USELEGACYTRACECONTEXTFORMAT: false,
  }));
  const tenant = own.tenant();
  await publishMany(await tenant.connect(t), 1000);
  const contexts = tenant.telemetry.messages.map((message) => message.application_properties);
  const sampled = contexts.filter(({ traceparent }) => !UNSAMPLED.test(traceparent));
  // Seven standard deviations.
  t.true(Math.abs(sampled.length - 250) < 96, `${sampled.length} of 1000`);
  for (const context of sampled) await spans.named(context);
  t.is(spans.spans.filter(({ name }) => name === 'PUBLISH').length, sampled.length);
  t.is(contextOf(tenant.telemetry.messages[0]), undefined);
  t.is(spans.headers[0].path, '/v1/traces');
});

test("Jaeger's sampling service replaces the first ratio, span by span", async (t) => {
  const [own, jaeger] = await ownSite(t, ({ url }) => ({
    OTEL_TRACES_SAMPLER: 'jaeger_remote',
    OTEL_TRACES_SAMPLER_ARG: `endpoint=${url}, pollingInterval=20,initialSamplingRate=0`,
  }));
  const tenant = own.tenant();
  const device = await tenant.connect(t);
  await own.adapter.logged({ msg: 'no sampling strategy received' });
  await device.publish('t');
  t.false(isSampled(tenant.telemetry.messages[0]));
  // By operation: PUBLISH has the ratio 1.
  jaeger.strategy = hex(`22 16 1a 14 0a 07 ${Buffer.from('PUBLISH').toString('hex')} 12 09 09 000000000000f03f`);
  await until(async () => (await device.publish('t')) && isSampled(tenant.telemetry.messages.at(-1)));
  await own.adapter.stop();
  t.deepEqual(
    jaeger.spans.filter(({ parentId }) => !parentId).map(({ name }) => name),
    ['PUBLISH'],
  );
  t.is(jaeger.strategyQuestions[0], 'Hono MQTT Adapter');
});

test('a collector that hangs costs spans, and no message, readiness or stop', async (t) => {
  const [own, hanging] = await ownSite(t, () => ({ MOORING_SINGLE_THREAD: false }));
  hanging.isHanging = true;
  const tenant = own.tenant();
  await publishMany(await tenant.connect(t), 6000);
  t.is(tenant.telemetry.messages.length, 6000);
  await until(() => own.adapter.metric('mooring_spans_total', { outcome: 'dropped' }));
  t.true((await own.adapter.get('/readiness')).ok);
  t.is(await own.adapter.stop(), 0);
});

test('without an endpoint no context is written and the SDK is not loaded', async (t) => {
  const hook = `import {registerHooks} from 'node:module';
    registerHooks({resolve(name, context, next) {
      if (/opentelemetry|grpc/.test(name)) process.exit(3);
      return next(name, context);
    }})`;
  const node = [process.execPath, `--import=data:text/javascript,${encodeURIComponent(hook)}`];
  const own = await startFakeSite(t, ONE_THREAD, { node });
  const tenant = own.tenant({ tracing: { 'sampling-mode': 'all' } });
  await (await tenant.connect(t)).publish(`t/?traceparent=00-${TRACE_ID}-${PARENT_ID}-01`);
  t.is(contextOf(tenant.telemetry.messages[0]), undefined);
  await t.throwsAsync(startFakeSite(t, { ...ONE_THREAD, ...collector.settings }, { node }), {
    message: /exited with 3/,
  });
});
