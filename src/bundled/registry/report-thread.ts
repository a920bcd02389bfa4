import { MessageChannel, Worker } from 'node:worker_threads';
import type { RuntimeSettings } from '../../config/settings.ts';
import { isFailure } from '../../hono/failure.ts';
import { LEASE_MS } from '../../mailboxes/reports.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import { workerUrl } from '../../util/worker-url.ts';
import type { Unstored } from './records.ts';
import { RegistryError } from './registry-error.ts';
import type { ServedReply, ServedRequest } from './request-server.ts';

export interface ReportThreadOptions {
  readonly runtime: Pick<RuntimeSettings, 'dataDirectory' | 'logLevel' | 'logFormat'>;
  readonly databaseUrl?: string | undefined;
  readonly unstored?: Unstored | undefined;
  readonly commands?: boolean | undefined;
}

export interface ReportThreadApi {
  answer(subject: string | undefined, json: string | undefined): Promise<ServedReply>;
  close(): Promise<void>;
}

/** Runs the `ReportServer` on a thread of its own, since a crowd's reports would hold up the lookups. */
export class ReportThread {
  readonly #options: ReportThreadOptions;
  #running: { readonly worker: Worker; readonly channel: BatchChannel<ReportThreadApi> } | undefined;
  /** It starts with the first report. Without any, there may still be a lost adapter's connections to end. */
  readonly #timer = setTimeout(() => this.#channel(), LEASE_MS).unref();
  #isClosed = false;

  constructor({
    runtime: { dataDirectory, logLevel, logFormat },
    databaseUrl,
    unstored,
    commands,
  }: ReportThreadOptions) {
    this.#options = { runtime: { dataDirectory, logLevel, logFormat }, databaseUrl, unstored, commands };
  }

  readonly handle = async ({ subject, body }: ServedRequest): Promise<ServedReply> => {
    const reply = this.#isClosed ? undefined : await this.#channel().call('answer', subject, body?.toString());
    if (reply === undefined || isFailure(reply)) throw new RegistryError(503, 'the registry is stopping');
    return reply;
  };

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    await this.#running?.channel.call('close');
    await this.#running?.worker.terminate();
  }

  #channel(): BatchChannel<ReportThreadApi> {
    if (this.#running === undefined) {
      const { port1, port2: port } = new MessageChannel();
      const workerData = { ...this.#options, port };
      const worker = new Worker(workerUrl('reports'), { name: 'reports', workerData, transferList: [port] });
      this.#running = { worker, channel: new BatchChannel('reports') };
      this.#running.channel.open(port1, {});
    }
    return this.#running.channel;
  }
}
