import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Metrics } from '../observability/metrics.ts';
import { grouped } from '../observability/sample-groups.ts';
import type { ActorReport, ActorStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';

const RESOLUTION_MS = 100;
const WINDOW_MS = 10_000;

/** Measures the calling thread, for an actor's reports. */
export class ThreadMonitor {
  readonly #delays = monitorEventLoopDelay({ resolution: RESOLUTION_MS });
  #previousMaxNs = 0;
  readonly #timer = setInterval(() => {
    this.#previousMaxNs = this.#delays.max;
    this.#delays.reset();
  }, WINDOW_MS).unref();

  constructor() {
    this.#delays.enable();
  }

  report(status: ActorStatus, metrics: Metrics): ActorReport {
    const { user, system } = process.threadCpuUsage();
    const longestMs = Math.max(this.#delays.max, this.#previousMaxNs) / 1e6;
    return {
      status,
      samples: grouped(metrics.sample(monotonicNow())),
      eventLoopDelaySeconds: Math.max(0, longestMs - RESOLUTION_MS) / 1000,
      cpuSeconds: (user + system) / 1e6,
    };
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#delays.disable();
  }
}
