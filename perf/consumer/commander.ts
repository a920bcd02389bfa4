import { setTimeout as sleep } from 'node:timers/promises';
import type { Sender } from '../../src/amqp/link.ts';
import { encodeMessage } from '../../src/amqp/message.ts';
import { Queue } from '../../src/util/queue.ts';
import { Serials } from '../load/serials.ts';
import { clockMs, writeStamp } from '../load/stamp.ts';
import { until } from '../peers.ts';
import { devicesOf, TENANT, type Workload } from '../workloads.ts';

export const COMMAND_ADDRESS = `command/${TENANT}`;
export const RESPONSE_ADDRESS = `command_response/${TENANT}/bench`;

/** An application that sends each device its next command when the last one has been answered. */
export class Commander {
  readonly #sender: Sender;
  readonly #workload: Workload;
  readonly #burst: number;
  readonly #resting = new Queue<string>();
  readonly #devicesBySerial = new Map<number, string>();
  readonly #accepted = new Serials();
  #sent = 0;
  #notAccepted = 0;
  #stopped = false;

  constructor(sender: Sender, workload: Workload, burst: number) {
    this.#sender = sender;
    this.#workload = workload;
    this.#burst = burst;
    sender.onFlow = () => this.#sendAll();
  }

  /** Resolves, with the commands that were sent, when the adapter has accepted them all. */
  async run(seconds: number): Promise<Serials> {
    for (const { id } of devicesOf(this.#workload)) this.#resting.push(id);
    this.#sendAll();
    await sleep(seconds * 1000);
    this.#stopped = true;
    await until(() => this.#accepted.size + this.#notAccepted === this.#sent);
    if (this.#notAccepted > 0) throw new Error(`${this.#notAccepted} commands were not accepted`);
    return this.#accepted;
  }

  answered(serial: number): void {
    const deviceId = this.#devicesBySerial.get(serial);
    if (deviceId === undefined) return;
    this.#devicesBySerial.delete(serial);
    this.#resting.push(deviceId);
    this.#sendAll();
  }

  #sendAll(): void {
    while (!this.#stopped && this.#resting.length > 0 && this.#sender.sendable) {
      const [serial, deviceId] = [this.#sent++, this.#resting.shift() as string];
      this.#devicesBySerial.set(serial, deviceId);
      const body = Buffer.alloc(this.#workload.payloadBytes, 'x');
      writeStamp(body, body.length, { burst: this.#burst, serial, sentAtMs: clockMs() });
      const addresses = { to: `${COMMAND_ADDRESS}/${deviceId}`, replyTo: RESPONSE_ADDRESS };
      this.#sender.send(encodeMessage({ ...addresses, messageId: String(serial), subject: 'echo', body }), {
        settled: ({ kind }) => {
          if (kind === 'accepted') this.#accepted.add(serial);
          else this.#notAccepted++;
        },
      });
    }
  }
}
