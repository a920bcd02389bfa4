// Takes spans over OTLP, by gRPC and by HTTP, and answers as Jaeger's sampling service.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { until } from './until.ts';

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Value { oneof value { string text = 1; bool flag = 2; int64 whole = 3; double real = 4; } }
  message Pair { string key = 1; Value value = 2; }
  message Status { string message = 2; }
  message Span {
    bytes traceId = 1; bytes id = 2; bytes parentId = 4; string name = 5; int32 kind = 6;
    fixed64 start = 7; fixed64 end = 8; repeated Pair attributes = 9; Status status = 15;
  }
  message Scope { repeated Span spans = 2; }
  message Resource { repeated Pair attributes = 1; }
  message Source { Resource resource = 1; repeated Scope scopes = 2; }
  message Export { repeated Source sources = 1; }
`);
const KINDS = [undefined, 'internal', 'server', 'client', 'producer', 'consumer'];

const objectOf = (pairs = []) => Object.fromEntries(pairs.map(({ key, value }) => [key, Object.values(value)[0]]));
const hex = (bytes) => (bytes?.length > 0 ? Buffer.from(bytes).toString('hex') : undefined);

function spansOf(bytes) {
  const type = root.lookupType('Export');
  return type.toObject(type.decode(bytes), { longs: Number }).sources.flatMap(({ resource, scopes }) =>
    scopes
      .flatMap(({ spans }) => spans)
      .map((span) => ({
        ...{ traceId: hex(span.traceId), id: hex(span.id), parentId: hex(span.parentId) },
        ...{ name: span.name, kind: KINDS[span.kind], startMs: span.start / 1e6, endMs: span.end / 1e6 },
        ...{ attributes: objectOf(span.attributes), resource: objectOf(resource.attributes) },
        error: span.status?.message,
      })),
  );
}

function method(path) {
  const same = (bytes) => bytes;
  return { path, requestDeserialize: same, responseSerialize: same };
}

/** While `isHanging` it answers no export. `strategy` is the encoded answer of the sampling service. */
export async function startCollector(t) {
  const collector = { spans: [], headers: [], isHanging: false, strategy: undefined, strategyQuestions: [] };
  const server = new grpc.Server();
  const methods = {
    export: method('/opentelemetry.proto.collector.trace.v1.TraceService/Export'),
    strategy: method('/jaeger.api_v2.SamplingManager/GetSamplingStrategy'),
  };
  server.addService(methods, {
    export({ request, metadata }, answer) {
      if (collector.isHanging) return;
      collector.headers.push(metadata.getMap());
      collector.spans.push(...spansOf(request));
      answer(null, Buffer.alloc(0));
    },
    strategy({ request }, answer) {
      collector.strategyQuestions.push(request.subarray(2).toString());
      answer(collector.strategy ? null : { code: grpc.status.UNAVAILABLE }, collector.strategy);
    },
  });
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  const http = createServer(async (request, response) => {
    collector.headers.push({ ...request.headers, path: request.url });
    collector.spans.push(...spansOf(await buffer(request)));
    response.end();
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    server.forceShutdown();
    http.close().closeAllConnections();
  });

  const childrenOf = ({ id }) => collector.spans.filter(({ parentId }) => parentId === id);
  const treeOf = (span) => Object.fromEntries(childrenOf(span).map((child) => [child.name, treeOf(child)]));
  return Object.assign(collector, {
    url: `http://127.0.0.1:${port}`,
    httpUrl: `http://127.0.0.1:${http.address().port}`,
    settings: {
      QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${port}`,
      QUARKUS_OTEL_BSP_SCHEDULE_DELAY: '20ms',
    },
    /** The names of a span's descendants, nested. */
    treeOf,
    /** Waits for a span with this name and these attributes. */
    span: (name, attributes = {}) =>
      until(() =>
        collector.spans.find(
          (span) =>
            span.name === name && Object.keys(attributes).every((key) => span.attributes[key] === attributes[key]),
        ),
      ),
    /** Waits for the span that a `traceparent` names. */
    named: ({ traceparent }) =>
      until(() => collector.spans.find(({ traceId, id }) => traceparent === `00-${traceId}-${id}-01`)),
  });
}
