import type { AmqpClient } from '../../amqp/client.ts';
import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import { MAX_REPORT_BYTES, REPORTS, type ReportApi } from '../../mailboxes/reports.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import { RegistryService } from './service.ts';

/** Nobody waits for a report, and the registry may have to wait for another writer. */
const TIMEOUT_MS = 10_000;
const NOT_TAKEN = failure('registry-error', 'this registry takes no reports');

/** Sends reports to a registry that takes them, on a connection of their own so that no lookup waits behind one. */
export class Reports {
  /** Undefined until the registry has been reached. */
  areTaken: boolean | undefined;
  #service: RegistryService | undefined;
  #lastError: string | undefined;
  readonly #log: ActorContext['log'];

  /** `lookups` is a connection to the registry. */
  constructor({ id, log }: ActorContext, lookups: AmqpClient) {
    this.#log = log;
    lookups.whenUp.add(() => {
      const areTaken = lookups.offers(REPORTS);
      if (!areTaken && this.areTaken !== false && id.index === 0) {
        log.info("device status is off, and limits are not shared through the registry: it is not Mooring's own");
      }
      this.areTaken = areTaken;
      const settings = { ...lookups.settings, requestTimeoutMs: TIMEOUT_MS, maxMessageSize: 2 * MAX_REPORT_BYTES };
      if (areTaken) this.#service ??= new RegistryService('registry-reports', settings, 0, log);
    });
  }

  /** As `send`, but a failure is left to the caller. */
  async ask<Answer>(target: string, subject: string, body: object): Promise<Answer | Failure> {
    const service = this.#service;
    if (!this.areTaken || service === undefined) return NOT_TAKEN;
    await service.client.firstAttempt;
    return service.ask({ target, subject, body, parse: (json) => json as Answer, refusal: () => undefined });
  }

  async send<Subject extends keyof ReportApi>(
    subject: Subject,
    body: Parameters<ReportApi[Subject]>[0],
  ): Promise<ReturnType<ReportApi[Subject]> | Failure> {
    if (!this.areTaken) return NOT_TAKEN;
    const answer = await this.ask<ReturnType<ReportApi[Subject]>>(REPORTS, subject, body);
    // A lost connection is logged as such.
    const cause = isFailure(answer) && this.#service?.client.up ? answer.detail : undefined;
    if (cause !== undefined && cause !== this.#lastError)
      this.#log.warn({ cause }, 'the registry has not taken a report');
    this.#lastError = cause;
    return answer;
  }

  async close(): Promise<void> {
    this.areTaken = false;
    await this.#service?.close();
  }
}
