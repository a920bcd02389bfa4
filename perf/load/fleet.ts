import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { commandFilterOf, type Device } from '../workloads.ts';
import { type Endpoint, MqttClient } from './mqtt-client.ts';

/** Mosquitto's listen backlog is 100. Beyond it the kernel drops SYNs, and sends them again a second later. */
const AT_A_TIME = 64;
const ATTEMPTS = 10;
const RETRY_MS = 1000;

type Steps = (client: MqttClient, index: number) => Promise<void>;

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
    return this.#each(AT_A_TIME, (index) => this.#connect(index));
  }

  /** Each device connects, subscribes to its commands and takes any further steps. If one fails, it starts again. */
  join(allAtOnce = false, further?: Steps): Promise<void> {
    return this.#each(allAtOnce ? this.devices.length : AT_A_TIME, (index) =>
      this.#connect(index, async (client) => {
        await client.subscribe(commandFilterOf(this.devices[index] as Device), 1);
        await further?.(client, index);
      }),
    );
  }

  eachInTurn(steps: Steps): Promise<void> {
    return this.#each(AT_A_TIME, (index) => steps(this.clients[index] as MqttClient, index));
  }

  assertConnected(): void {
    const ended = this.clients.filter((client) => client.ending !== undefined);
    if (ended.length > 0) throw new Error(`${ended.length} connections ended: ${ended[0]?.ending}`);
  }

  [Symbol.dispose](): void {
    for (const client of this.clients) client?.close();
  }

  async #each(atATime: number, act: (index: number) => Promise<void>): Promise<void> {
    const waiting = this.devices.keys();
    const errors: unknown[] = [];
    const actInTurn = async (): Promise<void> => {
      for (const index of waiting) await act(index);
    };
    const lines: Promise<unknown>[] = [];
    while (lines.length < atATime) {
      lines.push(actInTurn().catch((error) => errors.push(error)));
      // Otherwise no device would send its CONNECT before the last had opened its socket.
      if (lines.length % AT_A_TIME === 0) await nextTurn();
    }
    await Promise.all(lines);
    if (errors.length > 0) throw errors[0];
  }

  async #connect(index: number, steps?: Steps): Promise<void> {
    const device = this.devices[index] as Device;
    for (let attempt = 1; ; attempt++) {
      let client: MqttClient | undefined;
      try {
        client = await MqttClient.connect(this.#endpoint, device.id, device);
        await steps?.(client, index);
        this.clients[index] = client;
        return;
      } catch (error) {
        client?.close();
        if (attempt === ATTEMPTS) throw new Error(`${device.username} has failed ${ATTEMPTS} times: ${error}`);
        this.retries++;
        await sleep(RETRY_MS);
      }
    }
  }
}
