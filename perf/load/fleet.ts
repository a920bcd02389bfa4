import { commandFilterOf, type Device, type Login } from '../workloads.ts';
import { type Endpoint, MqttClient } from './mqtt-client.ts';

/** Mosquitto's listen backlog is 100. Beyond it we would measure the kernel's SYN retransmissions. */
const CONNECTING_AT_A_TIME = 64;
const ATTEMPTS = 5;

/** The connections of one trial. */
export class Fleet implements Disposable {
  readonly clients: MqttClient[] = [];
  /** Attempts that did not end in a CONNACK with code 0, or whose subscription was refused. */
  refused = 0;
  readonly #endpoint: Endpoint;
  readonly #sharedLogin: Login | undefined;

  constructor(endpoint: Endpoint, sharedLogin: Login | undefined) {
    this.#endpoint = endpoint;
    this.#sharedLogin = sharedLogin;
  }

  connect(devices: readonly Device[], atATime = CONNECTING_AT_A_TIME): Promise<void> {
    return this.#connectAll(devices, atATime, false);
  }

  /** Each device connects and subscribes to its commands. */
  join(devices: readonly Device[]): Promise<void> {
    return this.#connectAll(devices, CONNECTING_AT_A_TIME, true);
  }

  assertConnected(): void {
    const ended = this.clients.filter((client) => client.ending !== undefined);
    if (ended.length > 0) throw new Error(`${ended.length} connections ended: ${ended[0]?.ending}`);
  }

  [Symbol.dispose](): void {
    for (const client of this.clients) client?.close();
  }

  async #connectAll(devices: readonly Device[], atATime: number, subscribes: boolean): Promise<void> {
    const waiting = devices.entries();
    const connectInTurn = async (): Promise<void> => {
      for (const [index, device] of waiting) this.clients[index] = await this.#connectOne(device, subscribes);
    };
    const results = await Promise.allSettled(Array.from({ length: atATime }, connectInTurn));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  /** A device that is refused tries again, as a real one would. */
  async #connectOne(device: Device, subscribes: boolean): Promise<MqttClient> {
    for (let attempt = 1; ; attempt++) {
      let client: MqttClient | undefined;
      try {
        client = await MqttClient.connect(this.#endpoint, device.id, this.#sharedLogin ?? device);
        if (subscribes) await client.subscribe(commandFilterOf(device), 1);
        return client;
      } catch (error) {
        client?.close();
        this.refused++;
        if (attempt === ATTEMPTS) throw new Error(`${device.username} was refused ${ATTEMPTS} times: ${error}`);
      }
    }
  }
}
