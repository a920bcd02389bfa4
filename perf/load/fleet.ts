import type { Device, Login } from '../workloads.ts';
import { type Endpoint, MqttClient } from './mqtt-client.ts';

/** Mosquitto's listen backlog is 100. Beyond it we would measure the kernel's SYN retransmissions. */
const CONNECTING_AT_A_TIME = 64;
const ATTEMPTS = 5;

/** The connections of one trial. */
export class Fleet implements Disposable {
  readonly clients: MqttClient[] = [];
  /** Attempts that did not end in a CONNACK with code 0. */
  refused = 0;
  readonly #endpoint: Endpoint;
  readonly #sharedLogin: Login | undefined;

  constructor(endpoint: Endpoint, sharedLogin: Login | undefined) {
    this.#endpoint = endpoint;
    this.#sharedLogin = sharedLogin;
  }

  /** A device that is refused tries again, as a real one would. */
  async connect(devices: readonly Device[], atATime = CONNECTING_AT_A_TIME): Promise<void> {
    const waiting = devices.entries();
    const connectInTurn = async (): Promise<void> => {
      for (const [index, device] of waiting) this.clients[index] = await this.#connectOne(device);
    };
    const results = await Promise.allSettled(Array.from({ length: atATime }, connectInTurn));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  assertConnected(): void {
    const ended = this.clients.filter((client) => client.ending !== undefined);
    if (ended.length > 0) throw new Error(`${ended.length} connections ended: ${ended[0]?.ending}`);
  }

  [Symbol.dispose](): void {
    for (const client of this.clients) client?.close();
  }

  async #connectOne(device: Device): Promise<MqttClient> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await MqttClient.connect(this.#endpoint, device.id, this.#sharedLogin ?? device);
      } catch (error) {
        this.refused++;
        if (attempt === ATTEMPTS) throw new Error(`${device.username} was refused ${ATTEMPTS} times: ${error}`);
      }
    }
  }
}
