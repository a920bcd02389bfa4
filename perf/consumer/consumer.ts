import type { Receiver, Sender } from '../../src/amqp/link.ts';
import { ACCEPTED } from '../../src/amqp/outcome.ts';
import { listenAmqp } from '../../src/amqp/server.ts';
import { MqttClient, PACKET, pubackFor } from '../load/mqtt-client.ts';
import { type Login, TENANT } from '../workloads.ts';
import { type ArrivalReport, Arrivals } from './arrivals.ts';
import { ControlRouter, type JoinTraffic } from './control-router.ts';

/** More than any workload has in flight: Hono closes a device's connection when credit runs out. */
const CREDIT = 16_384;

/** The application behind every server. Its connections end with the servers. */
export class Consumer {
  readonly #router = new ControlRouter();
  #arrivals = new Arrivals(0, 0);

  /** Is the messaging network of an adapter. Resolves to its port. */
  async listen(): Promise<number> {
    const acceptLink = (link: Sender | Receiver): undefined => {
      if (link.address.startsWith('control/')) this.#router.route(link);
      else if (link.role === 'sender') return;
      else if (link.address.startsWith('event/')) this.#router.takeEvents(link, CREDIT);
      else this.#receiveOn(link);
    };
    const names = { host: 'the host', port: 'the port' };
    const address = { host: '127.0.0.1', port: 0 };
    return (await listenAmqp({ ...address, names, login: undefined, onConnection: () => acceptLink })).port;
  }

  async readKafka(port: number): Promise<void> {
    const { readTopic } = await import('./kafka-reader.ts');
    await readTopic(port, `hono.telemetry.${TENANT}`, (value) => this.#arrivals.record(value));
  }

  async subscribe(port: number, login: Login): Promise<void> {
    const client = await MqttClient.connect({ port }, 'consumer', login);
    await client.subscribe('telemetry', 1);
    const pubacks: number[] = [];
    client.handler = {
      packet: (firstByte, bytes, start, end) => {
        if (firstByte >> 4 !== PACKET.publish) return;
        this.#arrivals.record(bytes, start, end);
        pubacks.push(...pubackFor(bytes, start));
      },
      flush() {
        if (pubacks.length > 0) client.write(Buffer.from(pubacks.splice(0)));
      },
    };
  }

  /** Forgets what has arrived, and returns the id for the next messages' stamps. */
  beginBurst(payloadBytes: number): number {
    this.#arrivals = new Arrivals(this.#arrivals.burst + 1, payloadBytes);
    return this.#arrivals.burst;
  }

  beginJoins(): void {
    this.#router.forgetAnnouncements();
  }

  joinTraffic(): JoinTraffic {
    return this.#router.traffic();
  }

  count(): number {
    return this.#arrivals.serials.size;
  }

  report(): ArrivalReport {
    return this.#arrivals.report();
  }

  #receiveOn(receiver: Receiver): void {
    receiver.setWindow(CREDIT);
    receiver.onDelivery = (delivery) => {
      this.#arrivals.record(delivery.bytes);
      delivery.settle(ACCEPTED);
    };
  }
}
