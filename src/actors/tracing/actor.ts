import type { SamplingStrategy, TracingSettings } from '../../config/settings.ts';
import { type Actor, type ActorContext, actorName } from '../../runtime/actor.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import { spanCounter, type TracingApi, type TracingListener } from '../../runtime/tracer.ts';
import { within } from '../../util/within.ts';
import { createExporter } from './exporter.ts';
import { MAX_QUEUED_SPANS, Recorder } from './recorder.ts';

const FLUSH_TIMEOUT_MS = 2000;

/** Owns the OpenTelemetry SDK, so that no thread which serves devices loads it or waits for the collector. */
export async function createTracingActor(context: ActorContext): Promise<Actor> {
  const { instanceId, log, metrics } = context;
  const settings = context.settings.tracing as TracingSettings;
  const [exported, failed, dropped] = [
    spanCounter(metrics, 'exported'),
    spanCounter(metrics, 'failed'),
    spanCounter(metrics, 'dropped'),
  ];
  const callers = new Set<BatchChannel<TracingListener>>();
  let strategy: SamplingStrategy | undefined;
  let queued = 0;
  let isFailing = false;

  const exporter = await createExporter(settings, (spans, error) => {
    queued -= spans;
    (error === undefined ? exported : failed).add(spans);
    if (error && !isFailing) log.warn({ endpoint: settings.endpoint, cause: error.message }, 'spans not exported');
    isFailing = error !== undefined;
  });
  const recorder = new Recorder(settings, instanceId, exporter);
  const api: TracingApi = {
    record(trace) {
      const { length } = trace.spans;
      if (queued + length > MAX_QUEUED_SPANS) return dropped.add(length);
      queued += length;
      recorder.record(trace);
    },
    caughtUp() {},
  };

  const { remote } = settings.sampler;
  const stopPolling =
    remote &&
    (await import('./remote-strategy.ts')).pollStrategy(remote, settings.serviceName, log, (latest) => {
      strategy = latest;
      for (const caller of callers) caller.tell('setStrategy', latest);
    });
  context.setReady(true);

  return {
    connect(peer, _channel, port) {
      const caller = new BatchChannel<TracingListener>(actorName(peer));
      callers.add(caller);
      caller.open(port, api, () => callers.delete(caller));
      if (strategy !== undefined) caller.tell('setStrategy', strategy);
    },
    status: () => ({ mailboxDepth: queued }),
    async stop() {
      stopPolling?.();
      for (const caller of callers) caller.close();
      // A batch that fails has been counted and logged already.
      await within(
        FLUSH_TIMEOUT_MS,
        recorder.close().catch(() => {}),
      );
    },
  };
}
