// A suite of its own, because building Jaeger takes about nine minutes of CPU.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { freePorts, launch } from '../interop/peers/broker-process.ts';
import { goProgram } from '../interop/peers/install.ts';
import { fileScope } from '../support/adapter.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';

const scope = fileScope();
const [grpc, http, query, queryGrpc, sampling] = (await freePorts(5)).map((port) => `127.0.0.1:${port}`);
const STRATEGIES = {
  default_strategy: { type: 'probabilistic', param: 0 },
  service_strategies: [
    { service: 'all', type: 'probabilistic', param: 1 },
    { service: 'some', type: 'ratelimiting', param: 5 },
    {
      ...{ service: 'messages', type: 'probabilistic', param: 0 },
      operation_strategies: [{ operation: 'PUBLISH', type: 'probabilistic', param: 1 }],
    },
  ],
};

test.before(async () => {
  const program = await goProgram('github.com/jaegertracing/jaeger/cmd/jaeger', 'v1.75.0');
  const directory = scratchDirectory(scope);
  const write = (name, json) => {
    writeFileSync(join(directory, name), JSON.stringify(json));
    return join(directory, name);
  };
  const configuration = write('jaeger.json', {
    receivers: { otlp: { protocols: { grpc: { endpoint: grpc }, http: { endpoint: http } } } },
    exporters: { jaeger_storage_exporter: { trace_storage: 'memory' } },
    extensions: {
      jaeger_storage: { backends: { memory: { memory: { max_traces: 10_000 } } } },
      jaeger_query: { storage: { traces: 'memory' }, http: { endpoint: query }, grpc: { endpoint: queryGrpc } },
      remote_sampling: { file: { path: write('strategies.json', STRATEGIES) }, grpc: { endpoint: sampling } },
    },
    service: {
      extensions: ['jaeger_storage', 'jaeger_query', 'remote_sampling'],
      pipelines: { traces: { receivers: ['otlp'], exporters: ['jaeger_storage_exporter'] } },
      telemetry: { metrics: { level: 'none' } },
    },
  });
  const jaeger = await launch(
    program,
    ['--config', configuration],
    { OTEL_TRACES_SAMPLER: 'always_off' },
    'Everything is ready',
  );
  scope.teardown(() => jaeger.kill());
});
test.after.always(scope.close);

async function startDevice(t, settings) {
  const exporting = { QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT: `http://${grpc}`, QUARKUS_OTEL_BSP_SCHEDULE_DELAY: '50ms' };
  const tenant = (await startFakeSite(t, { ...exporting, ...settings })).tenant();
  const device = await tenant.connect(t);
  /** Resolves to the parts of the message's `traceparent`. */
  return async () => {
    await device.publish('t');
    return tenant.telemetry.messages.at(-1).message_annotations['x-opt-trace-context'].traceparent.split('-');
  };
}

const stored = (traceId) =>
  until(async () => (await (await fetch(`http://${query}/api/traces/${traceId}`)).json()).data?.[0]);

for (const [protocol, address] of [
  ['grpc', grpc],
  ['http/protobuf', http],
]) {
  test(`Jaeger finds a message's trace by the id that the message carries, over ${protocol}`, async (t) => {
    const publish = await startDevice(t, {
      QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT: `http://${address}`,
      QUARKUS_OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
    });
    const [, traceId, spanId] = await publish();
    const { spans, processes } = await stored(traceId);
    const names = [];
    for (let id = spanId; id; id = spans.find(({ spanID }) => spanID === id).references[0]?.spanID) {
      names.push(spans.find(({ spanID }) => spanID === id).operationName);
    }
    t.deepEqual(names, ['forward Telemetry data', 'upload TELEMETRY', 'PUBLISH']);
    t.deepEqual(
      spans.flatMap(({ warnings }) => warnings ?? []),
      [],
    );
    t.is(processes.p1.serviceName, 'Hono MQTT Adapter');
  });
}

for (const [service, recordsAll] of [
  ['all', true],
  ['some', false],
  ['messages', true],
]) {
  test(`Jaeger's strategy for the service "${service}" is followed`, async (t) => {
    const publish = await startDevice(t, {
      OTEL_SERVICE_NAME: service,
      OTEL_TRACES_SAMPLER: 'jaeger_remote',
      OTEL_TRACES_SAMPLER_ARG: `endpoint=http://${sampling},initialSamplingRate=0`,
    });
    await until(async () => (await publish())[3] === '01');
    const flags = new Set();
    for (let count = 0; count < 50; count++) flags.add((await publish())[3]);
    t.is(!flags.has('00'), recordsAll);
  });
}
