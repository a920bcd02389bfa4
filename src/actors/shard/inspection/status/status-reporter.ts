import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isFailure } from '../../../../hono/failure.ts';
import type { RegistryApi } from '../../../../mailboxes/registry.ts';
import { type DeviceReport, HEARTBEAT_MS, MAX_REPORT_ITEMS } from '../../../../mailboxes/reports.ts';
import type { BatchChannel } from '../../../../runtime/batch-channel.ts';
import { monotonicNow } from '../../../../util/clock.ts';
import { within } from '../../../../util/within.ts';
import type { DeviceStatus } from './device-status.ts';

const RETRY_MS = 500;
const MAX_LAST_REPORTS_MS = 3000;

/** Sends a shard's reports, one at a time. While the registry is slow or away, the news behind it are merged. */
export class StatusReporter {
  /** 1 while a call is under way, for which no client waits. */
  depth = 0;
  readonly #status: DeviceStatus;
  readonly #registry: Pick<BatchChannel<RegistryApi>, 'call'>;
  readonly #instance: string;
  #reporter = randomInt(2 ** 47);
  #sequence = 0;
  #sending: Promise<void> | undefined;
  #heartbeatAt = 0;
  #isOff = false;
  #isStopping = false;

  constructor(status: DeviceStatus, registry: Pick<BatchChannel<RegistryApi>, 'call'>, instance: string) {
    this.#status = status;
    this.#registry = registry;
    this.#instance = instance;
  }

  tick(now: number): void {
    if (this.#isOff) this.#status.discard();
    else this.#status.tick(now);
    if (this.#status.backlog > 0 || now >= this.#heartbeatAt) this.#send();
  }

  /** Tells why the last devices left, if the registry is there to hear it. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    const sendAll = async (): Promise<void> => {
      while (this.#sending || (this.#status.backlog > 0 && !this.#isOff)) await this.#send();
    };
    await within(MAX_LAST_REPORTS_MS, sendAll());
    this.#isOff = true;
  }

  #send(): Promise<void> {
    this.#sending ??= this.#sendNext().then((wasTaken) => {
      this.#sending = undefined;
      // A crowd's reports follow each other at once, and a few devices' gather until the next tick.
      if (wasTaken && this.#status.backlog >= MAX_REPORT_ITEMS) this.#send();
    });
    return this.#sending;
  }

  async #sendNext(): Promise<boolean> {
    this.#heartbeatAt = monotonicNow() + HEARTBEAT_MS;
    const devices = this.#status.take();
    const report = { reporter: this.#reporter, instance: this.#instance, sequence: ++this.#sequence, devices };
    const answer = await this.#deliver(report);
    const wasOff = this.#isOff;
    this.#isOff = answer === undefined;
    if (answer?.isKnown && !wasOff) return true;
    this.#reporter = randomInt(2 ** 47);
    this.#sequence = 0;
    if (this.#isOff) return false;
    this.#status.putBack(devices);
    this.#status.noteAll();
    return true;
  }

  /** Undefined if the registry takes no reports. */
  async #deliver(report: DeviceReport): Promise<{ readonly isKnown: boolean } | undefined> {
    for (;;) {
      this.depth = 1;
      const answer = await this.#registry.call('report', report);
      this.depth = 0;
      if (!isFailure(answer)) return answer;
      if (this.#isStopping) return undefined;
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }
}
