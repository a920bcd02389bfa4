import test from 'ava';
import { loadSettings } from '../../../src/config/load.ts';
import { readTraceContext } from '../../../src/hono/trace-context.ts';
import { Sampler } from '../../../src/tracing/sampler.ts';

const ENDPOINT = { QUARKUS_OPENTELEMETRY_TRACER_EXPORTER_OTLP_ENDPOINT: 'http://jaeger:4317' };
const load = (env) => loadSettings({ env: { HONO_MQTT_INSECURE_PORT: '1883', ...ENDPOINT, ...env } });

/** Of one trace in each millisecond. */
function sampledIn(seconds, sampler, name = 'PUBLISH') {
  return Array.from({ length: seconds * 1000 }, (_, now) => sampler.samples(name, now)).filter(Boolean).length;
}

test("a rate holds for the thread's share, after one second's burst", (t) => {
  t.is(sampledIn(10, new Sampler({ ratio: 0, perSecond: 10 }, () => 1)), 109);
  t.is(sampledIn(10, new Sampler({ ratio: 0, perSecond: 1 }, () => 1 / 4)), 3);
  t.is(sampledIn(10, new Sampler({ ratio: 0, perSecond: 0 }, () => 1)), 0);
});

test('with ratios by name, each name has the rate to itself', (t) => {
  const sampler = new Sampler({ ratio: 0, perSecond: 1, ratios: new Map([['CLOSE', 1]]) }, () => 1);
  t.deepEqual(
    ['PUBLISH', 'CONNECT', 'CLOSE'].map((name) => sampledIn(2, sampler, name)),
    [2, 2, 2000],
  );
});

test("the samplers have Hono's names, and an unknown one records all", (t) => {
  const samplerOf = (name, argument) =>
    load({ OTEL_TRACES_SAMPLER: name, OTEL_TRACES_SAMPLER_ARG: argument }).settings.tracing.sampler;
  t.deepEqual(samplerOf('parentbased_traceidratio', '0.01'), { ratio: 0.01, perSecond: 0 });
  t.deepEqual(samplerOf('rate_limiting'), { ratio: 0, perSecond: 1 });
  t.deepEqual(samplerOf('sometimes'), { ratio: 1, perSecond: 0 });
  t.regex(load({ OTEL_TRACES_SAMPLER: 'sometimes' }).warnings.join(), /sometimes is no sampler/);
  t.throws(() => samplerOf('traceidratio', '1%'), { message: /OTEL_TRACES_SAMPLER_ARG must give a ratio/ });
  t.throws(() => load({ QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT: 'jaeger:4317' }), { message: /http:\/\// });
  t.is(load({ QUARKUS_OTEL_SDK_DISABLED: 'true' }).settings.tracing, undefined);
  t.notRegex(JSON.stringify(load({ QUARKUS_OTEL_EXPORTER_OTLP_HEADERS: 'key=hidden' }).given), /hidden/);
});

test('a traceparent is read as W3C says', (t) => {
  const ids = '0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331';
  const read = (traceparent, baggage) => readTraceContext((name) => ({ traceparent, baggage })[name]);
  t.is(read(`cc-${ids}-09-more`).traceparent, `00-${ids}-09`);
  t.is(read(`00-${ids}-01`, 'x'.repeat(513)).baggage, undefined);
  const zero = ids.replace(/-.*/, `-${'0'.repeat(16)}`);
  const invalid = [
    `ff-${ids}-01`,
    `00-${ids}-01-more`,
    `cc-${ids}-01x`,
    `00-${ids.toUpperCase()}-01`,
    `00-${zero}-01`,
    7,
  ];
  for (const traceparent of invalid) t.is(read(traceparent), undefined, `${traceparent}`);
});
