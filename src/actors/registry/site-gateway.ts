import type { MessagePort } from 'node:worker_threads';
import { SITE, type SiteApi, type SiteGateway } from '../../mailboxes/site.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import { within } from '../../util/within.ts';
import type { Reports } from './reports.ts';

const LEAVE_WAIT_MS = 1000;

/** Carries the console's requests from main to the bundled registry. */
export class RegistrySiteGateway implements SiteGateway {
  readonly #reports: Reports;
  readonly #main = new BatchChannel<object>('main');
  #instanceId: string | undefined;

  constructor(reports: Reports) {
    this.#reports = reports;
  }

  open(port: MessagePort, instanceId: string): void {
    this.#instanceId = instanceId;
    this.#main.open(port, this);
  }

  async askRegistry(subject: keyof SiteApi, request: object): Promise<object | undefined> {
    return this.#reports.areTaken === false ? undefined : this.#reports.ask<object>(SITE, subject, request);
  }

  /** This actor stops after the shards, so the instance stays in the site for as long as it has devices. */
  async close(): Promise<void> {
    const id = this.#instanceId;
    this.#main.close();
    if (id !== undefined) await within(LEAVE_WAIT_MS, this.askRegistry('leave', { id }));
  }
}
