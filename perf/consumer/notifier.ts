import type { Sender } from '../../src/amqp/link.ts';
import { encodeMessage } from '../../src/amqp/message.ts';
import { clockMs } from '../load/stamp.ts';
import { TENANT } from '../workloads.ts';

export const NOTIFICATION_ADDRESS = 'notification/registry-device';

export interface NotificationReport {
  /** Copies that were due, one for each receiver. */
  readonly due: number;
  readonly accepted: number;
}

/** A registry that is being edited: it tells every receiver of changes to devices that are not connected. */
export class Notifier {
  /** With the number that each has been sent. */
  readonly #senders = new Map<Sender, number>();
  #timer: NodeJS.Timeout | undefined;
  #made = 0;
  #report = { due: 0, accepted: 0 };

  add(sender: Sender): void {
    this.#senders.set(sender, this.#made);
    sender.onFlow = () => this.#sendDue();
    sender.onLost = () => this.#senders.delete(sender);
  }

  start(perSecond: number): void {
    if (this.#senders.size === 0) throw new Error(`nobody receives from ${NOTIFICATION_ADDRESS}`);
    const [startedAt, madeBefore] = [clockMs(), this.#made];
    this.#report = { due: 0, accepted: 0 };
    this.#timer = setInterval(() => {
      const made = madeBefore + Math.floor(((clockMs() - startedAt) / 1000) * perSecond);
      // A receiver that has gone must show as notifications that nobody took.
      this.#report.due += (made - this.#made) * Math.max(1, this.#senders.size);
      this.#made = made;
      this.#sendDue();
    }, 1000 / perSecond);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  report(): NotificationReport {
    return this.#report;
  }

  disable(deviceId: string): void {
    for (const sender of this.#senders.keys()) sender.send(deviceChange(deviceId, false));
  }

  #sendDue(): void {
    const report = this.#report;
    for (let [sender, sent] of this.#senders) {
      while (sent < this.#made && sender.sendable) {
        sender.send(deviceChange(`other-${sent++}`, true), {
          settled({ kind }) {
            if (kind === 'accepted') report.accepted++;
          },
        });
      }
      this.#senders.set(sender, sent);
    }
  }
}

function deviceChange(deviceId: string, enabled: boolean): Buffer {
  const change = { type: 'device-change-v1', change: 'UPDATE', 'tenant-id': TENANT, 'device-id': deviceId, enabled };
  const json = JSON.stringify({ ...change, source: 'device-registry', 'creation-time': new Date() });
  return encodeMessage({ to: NOTIFICATION_ADDRESS, contentType: 'application/json', body: Buffer.from(json) });
}
