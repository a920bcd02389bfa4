import type { Failure } from '../../../hono/failure.ts';
import { failureResponse } from '../../../mailboxes/network/hono-records.ts';
import type { Logger } from '../../../observability/log.ts';
import { LogThrottle } from '../../../observability/log-throttle.ts';
import { type FailureReport, leaseReports, removeReports, tenantsOwedReports } from '../commands/failure-reports.ts';
import type { KafkaSender } from '../kafka-sender.ts';
import type { Store } from '../store/store.ts';
import { Poller } from './poller.ts';
import type { Troubles } from './troubles.ts';

const POLL_MS = 250;
const MAX_TENANTS_AT_A_TIME = 128;

export interface FailureReporterParts {
  readonly store: Store;
  readonly responses: KafkaSender;
  readonly troubles: Troubles;
  readonly log: Logger;
}

/** Tells senders on Kafka of their stored commands that have failed. A report is removed once Kafka has it. */
export class FailureReporter {
  readonly #parts: FailureReporterParts;
  readonly #poller: Poller;
  readonly #busy = new Set<string>();
  readonly #throttle = new LogThrottle();
  #isStopped = false;

  constructor(parts: FailureReporterParts) {
    this.#parts = parts;
    this.#poller = new Poller(POLL_MS, () => this.#poll(), parts.troubles);
  }

  noteUnreported(tenantId: string, deviceId: string, { detail }: Failure): void {
    if (this.#isStopped || !this.#throttle.allows()) return;
    this.#parts.log.warn(
      { tenantId, deviceId: deviceId.slice(0, 256), cause: detail },
      'delivery failure not reported',
    );
  }

  stop(): void {
    this.#isStopped = true;
    this.#poller.stop();
  }

  async #poll(): Promise<void> {
    const { store, responses, troubles } = this.#parts;
    for (const tenant of responses.up ? await tenantsOwedReports(store, Date.now()) : []) {
      if (this.#busy.has(tenant) || this.#busy.size >= MAX_TENANTS_AT_A_TIME) continue;
      this.#busy.add(tenant);
      void this.#serve(tenant)
        .catch((error) => this.#isStopped || troubles.note(error))
        .finally(() => this.#busy.delete(tenant));
    }
  }

  /** It ends at the first refusal, so that a tenant whose topic takes no records gives up its place. */
  async #serve(tenant: string): Promise<void> {
    const { store } = this.#parts;
    while (!this.#isStopped) {
      const reports = await leaseReports(store, tenant, Date.now());
      const areSent = await Promise.all(reports.map((report) => this.#send(tenant, report)));
      const sent = reports.filter((_report, at) => areSent[at]);
      await removeReports(store, tenant, sent);
      if (reports.length === 0 || sent.length < reports.length) return;
    }
  }

  async #send(tenantId: string, { deviceId, data, cause }: FailureReport): Promise<boolean> {
    const { correlationId, failureHeaders = [] } = data;
    const metadata = failureHeaders.map(([name, value]) => [name, Buffer.from(value, 'base64')] as const);
    const response = failureResponse({ tenantId, deviceId, correlationId }, metadata, cause, Date.now());
    const refusal = await this.#parts.responses.send(`command_response/${tenantId}`, response);
    if (refusal) this.noteUnreported(tenantId, deviceId, refusal);
    return refusal === undefined;
  }
}
