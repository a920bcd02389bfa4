import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { messageOf } from '../../hono/failure.ts';
import { HEARTBEAT_MS, LEASE_MS, MAX_REPORT_ITEMS, type ReportApi } from '../../mailboxes/reports.ts';
import type { Logger } from '../../observability/log.ts';
import { monotonicNow } from '../../util/clock.ts';
import { SerialQueues } from '../../util/serial-queues.ts';
import { readJson, storableText as text } from './operation.ts';
import type { Unstored } from './records.ts';
import type { ServedReply, ServedRequest } from './request-server.ts';
import { SiteServer } from './site/site-server.ts';
import { isUnavailable } from './store/database.ts';
import type { Store } from './store/store.ts';

const SWEEP_INTERVAL_MS = 1000;
/** How many reports of devices may be at work. */
const LANES = { sqlite: 1, postgres: 3 };
/** SQLite has no line for its lock. Writers on other threads try every 2 ms, and must find it free between reports. */
const SQLITE_PAUSE_MS = 5;

const time = z.int().min(0).max(8.64e15);
const incident = z.object({ at: time, reason: text });
const news = z.object({
  tenantId: text,
  deviceId: text,
  connection: z.object({ at: time, address: text.optional(), via: text.optional() }).optional(),
  seenAt: time.optional(),
  disconnect: incident.extend({ seenAt: time }).optional(),
  refusal: incident.optional(),
  login: z.object({ at: time, type: text, proof: text }).optional(),
});
const deviceReport = z.object({
  reporter: z.int().min(0),
  instance: text,
  sequence: z.int().min(1),
  devices: z.array(news).max(MAX_REPORT_ITEMS),
});
const count = z.object({
  tenantId: text,
  resource: z.enum(['connections', 'minutes', 'bytes']),
  periodStart: z.int(),
  source: text,
  amount: z.number(),
  lifetimeMs: z.int(),
});
const usageReport = z.object({ counts: z.array(count).max(MAX_REPORT_ITEMS) });

/** Takes the adapters' reports and their consoles' requests, and ends the connections of those that have fallen silent. */
export class ReportServer {
  readonly #store: Store;
  readonly #log: Logger;
  readonly #site: SiteServer;
  readonly #lanes = new SerialQueues();
  #isClosed = false;

  constructor(store: Store, log: Logger, unstored?: Unstored) {
    this.#store = store;
    this.#log = log;
    this.#site = new SiteServer(store, log, unstored);
    void this.#sweepOn();
  }

  readonly handle = async (request: ServedRequest): Promise<ServedReply> => {
    if (request.subject === 'devices')
      return { status: 200, body: await this.#devices(readJson(deviceReport, request)) };
    if (request.subject === 'usage') return { status: 200, body: await this.#usage(readJson(usageReport, request)) };
    return { status: 200, body: await this.#site.answer(request) };
  };

  close(): void {
    this.#isClosed = true;
    this.#site.close();
  }

  async #devices(report: z.output<typeof deviceReport>): Promise<ReturnType<ReportApi['devices']>> {
    const lane = report.reporter % LANES[this.#store.session.database.kind];
    return this.#lanes.run(String(lane), async () => {
      await this.#letOthersWrite();
      return { isKnown: await this.#store.deviceReports.add(report) };
    });
  }

  async #usage({ counts }: z.output<typeof usageReport>): Promise<ReturnType<ReportApi['usage']>> {
    return { elsewhere: await this.#store.usage.exchange(counts) };
  }

  async #letOthersWrite(): Promise<void> {
    if (this.#store.session.database.kind === 'sqlite') await sleep(SQLITE_PAUSE_MS);
  }

  /** No adapter is given up until this registry has been able to write for a whole lease, as then it could too. */
  async #sweepOn(): Promise<void> {
    const { deviceReports, usage } = this.#store;
    let writableSince = monotonicNow();
    for (let lastAt = writableSince; ; lastAt = monotonicNow()) {
      await sleep(SWEEP_INTERVAL_MS, undefined, { ref: false });
      if (this.#isClosed) return;
      try {
        await usage.sweep();
        if (monotonicNow() - lastAt > HEARTBEAT_MS) writableSince = monotonicNow();
        while (monotonicNow() - writableSince >= LEASE_MS && (await deviceReports.sweep()))
          await this.#letOthersWrite();
      } catch (error) {
        writableSince = monotonicNow();
        if (!this.#isClosed && !isUnavailable(error)) this.#log.warn({ cause: messageOf(error) }, 'a sweep has failed');
      }
    }
  }
}
