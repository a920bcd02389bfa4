import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { commandFilterOf, type Device } from '../workloads.ts';
import { type Endpoint, MqttClient } from './mqtt-client.ts';

/** Mosquitto's listen backlog is 100. Beyond it the kernel drops SYNs, and sends them again a second later. */
const CONNECTING_AT_A_TIME = 64;
const ATTEMPTS = 10;
const RETRY_MS = 1000;

/** What a device does once it is connected. If that fails, it connects again. */
type FirstSteps = (client: MqttClient, index: number) => Promise<void>;

/** The connections of one trial. */
export class Fleet implements Disposable {
  readonly devices: readonly Device[];
  readonly clients: MqttClient[] = [];
  /** Attempts that were refused, cut off or not answered. */
  retries = 0;
  readonly #endpoint: Endpoint;

  constructor(endpoint: Endpoint, devices: readonly Device[]) {
    this.#endpoint = endpoint;
    this.devices = devices;
  }

  connect(): Promise<void> {
    return this.#connectAll(CONNECTING_AT_A_TIME);
  }

  /** Each device connects and subscribes to its commands. */
  join(allAtOnce = false, then?: FirstSteps): Promise<void> {
    return this.#connectAll(allAtOnce ? this.devices.length : CONNECTING_AT_A_TIME, async (client, index) => {
      await client.subscribe(commandFilterOf(this.devices[index] as Device), 1);
      await then?.(client, index);
    });
  }

  assertConnected(): void {
    const ended = this.clients.filter((client) => client.ending !== undefined);
    if (ended.length > 0) throw new Error(`${ended.length} connections ended: ${ended[0]?.ending}`);
  }

  [Symbol.dispose](): void {
    for (const client of this.clients) client?.close();
  }

  async #connectAll(atATime: number, steps?: FirstSteps): Promise<void> {
    const waiting = this.devices.keys();
    const errors: unknown[] = [];
    const connectInTurn = async (): Promise<void> => {
      for (const index of waiting) this.clients[index] = await this.#connectOne(index, steps);
    };
    const lines: Promise<unknown>[] = [];
    while (lines.length < atATime) {
      lines.push(connectInTurn().catch((error) => errors.push(error)));
      // Otherwise no device would send its CONNECT before the last had opened its socket.
      if (lines.length % CONNECTING_AT_A_TIME === 0) await nextTurn();
    }
    await Promise.all(lines);
    if (errors.length > 0) throw errors[0];
  }

  /** A device that fails tries again, as a real one would. */
  async #connectOne(index: number, steps?: FirstSteps): Promise<MqttClient> {
    const device = this.devices[index] as Device;
    for (let attempt = 1; ; attempt++) {
      let client: MqttClient | undefined;
      try {
        client = await MqttClient.connect(this.#endpoint, device.id, device);
        await steps?.(client, index);
        return client;
      } catch (error) {
        client?.close();
        if (attempt === ATTEMPTS) throw new Error(`${device.username} has failed ${ATTEMPTS} times: ${error}`);
        this.retries++;
        await sleep(RETRY_MS);
      }
    }
  }
}
