import { dial } from '../../src/amqp/dial.ts';
import { Receiver, type Sender } from '../../src/amqp/link.ts';
import { ACCEPTED } from '../../src/amqp/outcome.ts';
import { listenAmqp } from '../../src/amqp/server.ts';
import { urlSettings } from '../../src/cli/peer-urls.ts';
import { readPeers } from '../../src/config/peers.ts';
import type { PeerSettings } from '../../src/config/settings.ts';
import { collect } from '../../src/config/sources.ts';
import { MqttClient, PACKET, pubackFor } from '../load/mqtt-client.ts';
import type { Serials } from '../load/serials.ts';
import { type Login, TENANT, type Workload } from '../workloads.ts';
import { type ArrivalReport, Arrivals } from './arrivals.ts';
import { COMMAND_ADDRESS, Commander, RESPONSE_ADDRESS } from './commander.ts';
import { ControlRouter, type JoinTraffic } from './control-router.ts';
import { NOTIFICATION_ADDRESS, type NotificationReport, Notifier } from './notifier.ts';
import { listenWithRhea } from './rhea-receiver.ts';

/** More than any workload has in flight: Hono closes a device's connection when credit runs out. */
const CREDIT = 16_384;

/** The application behind every server. Its connections end with the servers. */
export class Consumer {
  readonly #router = new ControlRouter();
  readonly #notifier = new Notifier();
  #arrivals = new Arrivals(0, 0);
  #commandSender: Sender | undefined;
  #commander: Commander | undefined;

  /** Is the messaging network of an adapter. Resolves to its port. */
  async listen(): Promise<number> {
    const acceptLink = (link: Sender | Receiver): undefined => {
      if (link.address.startsWith('control/')) this.#router.route(link);
      else if (link.role === 'sender') {
        if (link.address === COMMAND_ADDRESS) this.#commandSender = link;
        else if (link.address === NOTIFICATION_ADDRESS) this.#notifier.add(link);
      } else if (link.address.startsWith('event/')) this.#router.takeEvents(link, CREDIT);
      else this.#receiveOn(link);
    };
    const names = { host: 'the host', port: 'the port' };
    const address = { host: '127.0.0.1', port: 0 };
    return (await listenAmqp({ ...address, names, login: undefined, onConnection: () => acceptLink })).port;
  }

  /** The same, for telemetry alone and with a slower library. */
  listenWithRhea(): Promise<number> {
    return listenWithRhea((payload) => this.#arrivals.record(payload));
  }

  async readKafka(port: number): Promise<void> {
    const { readTopic } = await import('./kafka-reader.ts');
    await readTopic(port, `hono.telemetry.${TENANT}`, (value) => this.#arrivals.record(value));
  }

  async attachToBroker(url: string, address: string): Promise<void> {
    const entries = collect({ argv: urlSettings('broker', url, ['HONO_MESSAGING']), env: {} });
    const opened = Promise.withResolvers<void>();
    const connection = dial(readPeers(entries, true, console.warn).messaging as PeerSettings, {
      onOpen: opened.resolve,
      onEnd: (cause) => opened.reject(new Error(cause)),
    });
    await opened.promise;
    const receiver = connection.beginSession().open(Receiver, address);
    this.#receiveOn(receiver);
    const refusal = await receiver.attached;
    if (refusal !== undefined) throw new Error(refusal.detail);
  }

  async subscribe(port: number, login: Login, qos: 0 | 1): Promise<void> {
    const client = await MqttClient.connect({ port }, 'consumer', login);
    await client.subscribe('telemetry', qos);
    const pubacks: number[] = [];
    client.handler = {
      packet: (firstByte, bytes, start, end) => {
        if (firstByte >> 4 !== PACKET.publish) return;
        this.#arrivals.record(bytes, start, end);
        if (firstByte & 0b10) pubacks.push(...pubackFor(bytes, start));
      },
      flush() {
        if (pubacks.length > 0) client.write(Buffer.from(pubacks.splice(0)));
      },
    };
  }

  /** Forgets what has arrived, and returns the id for the next messages' stamps. */
  beginBurst(payloadBytes: number, trailingBytes: number): number {
    this.#arrivals = new Arrivals(this.#arrivals.burst + 1, payloadBytes, trailingBytes);
    return this.#arrivals.burst;
  }

  async sendCommands(workload: Workload, seconds: number): Promise<Pick<Serials, 'marks' | 'size'>> {
    if (this.#commandSender?.state !== 'attached') throw new Error(`nobody receives from ${COMMAND_ADDRESS}`);
    this.#commander = new Commander(this.#commandSender, workload, this.#arrivals.burst);
    return this.#commander.run(seconds);
  }

  beginJoins(): void {
    this.#router.forgetAnnouncements();
  }

  joinTraffic(): JoinTraffic {
    return this.#router.traffic();
  }

  startNotifications(perSecond: number): void {
    this.#notifier.start(perSecond);
  }

  stopNotifications(): void {
    this.#notifier.stop();
  }

  notifications(): NotificationReport {
    return this.#notifier.report();
  }

  notifyDisabled(deviceId: string): void {
    this.#notifier.disable(deviceId);
  }

  count(): number {
    return this.#arrivals.serials.size;
  }

  report(): ArrivalReport {
    return this.#arrivals.report();
  }

  #receiveOn(receiver: Receiver): void {
    const hasResponses = receiver.address === RESPONSE_ADDRESS;
    receiver.setWindow(CREDIT);
    receiver.onDelivery = (delivery) => {
      const serial = this.#arrivals.record(delivery.bytes);
      delivery.settle(ACCEPTED);
      if (hasResponses && serial !== undefined) this.#commander?.answered(serial);
    };
  }
}
