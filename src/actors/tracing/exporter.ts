import { ExportResultCode } from '@opentelemetry/core';
import type { SpanExporter } from '@opentelemetry/sdk-trace';
import type { TracingSettings } from '../../config/settings.ts';

const TRACES_PATH = '/v1/traces';

/** `onResult` hears of every batch, with the error if the collector did not take it. */
export async function createExporter(
  settings: TracingSettings,
  onResult: (spans: number, error: Error | undefined) => void,
): Promise<SpanExporter> {
  const exporter = await (settings.protocol === 'grpc' ? overGrpc(settings) : overHttp(settings));
  return {
    export(spans, done) {
      exporter.export(spans, (result) => {
        const isTaken = result.code === ExportResultCode.SUCCESS;
        onResult(spans.length, isTaken ? undefined : (result.error ?? new Error('no reason was given')));
        done(result);
      });
    },
    shutdown: () => exporter.shutdown(),
  };
}

async function overGrpc({ endpoint, headers }: TracingSettings): Promise<SpanExporter> {
  const { OTLPTraceExporter } = await import('@opentelemetry/exporter-trace-otlp-grpc');
  const { Metadata } = await import('@grpc/grpc-js');
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(headers)) metadata.set(name, value);
  return new OTLPTraceExporter({ url: endpoint, metadata });
}

async function overHttp({ endpoint, headers }: TracingSettings): Promise<SpanExporter> {
  const { OTLPTraceExporter } = await import('@opentelemetry/exporter-trace-otlp-proto');
  const url = new URL(endpoint);
  if (!url.pathname.endsWith(TRACES_PATH)) url.pathname = url.pathname.replace(/\/$/, '') + TRACES_PATH;
  return new OTLPTraceExporter({ url: url.href, headers: { ...headers } });
}
