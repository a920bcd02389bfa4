import type { MessagePort } from 'node:worker_threads';
import { type Failure, isFailure } from '../../hono/failure.ts';
import type { DeviceId } from '../../hono/model.ts';
import type { ShardTotals, TraceApi, TraceListener, TraceOrder } from '../../mailboxes/console.ts';
import { TraceWriter } from '../../mailboxes/trace-writer.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';

/** Tells the console and its traces of commands that were not delivered. Most of those never reach a shard. */
export class CommandTraces implements TraceApi {
  readonly #main = new BatchChannel<TraceListener>('main');
  readonly #writers = new Map<string, TraceWriter>();
  readonly totals: () => ShardTotals;

  constructor(totals: () => ShardTotals) {
    this.totals = totals;
  }

  open(port: MessagePort): void {
    this.#main.open(port, this);
  }

  close(): void {
    this.#main.close();
  }

  startTrace(order: TraceOrder): void {
    this.#writers.set(order.id, new TraceWriter(order, this.#main));
  }

  stopTrace(id: string): void {
    this.#writers.delete(id);
  }

  /** `outcome` is what the network is told, or that the command waits. */
  undelivered(device: DeviceId | Failure, name: string | undefined, outcome: string, failure: Failure): void {
    if (this.#writers.size === 0 || isFailure(device)) return;
    const { tenantId, deviceId } = device;
    for (const writer of this.#writers.values()) {
      if (writer.filter.device !== deviceId || (writer.filter.tenant ?? tenantId) !== tenantId) continue;
      writer.write({ type: 'command', name: outcome, fields: { name, deviceId }, failure });
    }
  }
}
