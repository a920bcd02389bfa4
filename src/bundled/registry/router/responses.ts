import { setTimeout as sleep } from 'node:timers/promises';
import { decodeMessage } from '../../../amqp/message.ts';
import { ACCEPTED, RELEASED, rejected, type Settlement } from '../../../amqp/outcome.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { type DeviceResponse, recordResponses } from '../commands/results.ts';
import type { RegistryError } from '../registry-error.ts';
import type { Batcher } from '../store/batcher.ts';
import { type Dispatcher, RETRY_MS } from './dispatcher.ts';
import type { Troubles } from './troubles.ts';

/** Through a failover of the database the device stays connected, as it does through one of a broker. */
const PATIENCE_MS = 25_000;

/** Stores the responses to commands of the HTTP API. A device gets its PUBACK only after that. */
export class Responses {
  readonly #writes: Batcher<DeviceResponse, RegistryError | undefined>;
  readonly #troubles: Troubles;

  constructor(dispatcher: Dispatcher, troubles: Troubles) {
    this.#troubles = troubles;
    this.#writes = dispatcher.batcher(async (commands, responses) => {
      const refusal = await recordResponses(commands, responses);
      return responses.map(() => refusal);
    });
  }

  async take(tenant: string, bytes: Uint8Array): Promise<Settlement> {
    const { correlationId: command, properties, contentType, body = new Uint8Array() } = decodeMessage(bytes) ?? {};
    const { device_id: device, status } = properties ?? {};
    if (typeof command !== 'string' || typeof device !== 'string' || typeof status !== 'number') {
      return rejected('hono:bad-request', 'a response needs a correlation id, a device_id and a status');
    }
    for (const until = monotonicNow() + PATIENCE_MS; monotonicNow() < until; await sleep(RETRY_MS)) {
      const written = this.#writes.add(tenant, { command, device, status, contentType, payload: body });
      if (!(await this.#troubles.succeeds(written))) continue;
      const refusal = await written;
      return refusal ? rejected('amqp:resource-limit-exceeded', refusal.message) : ACCEPTED;
    }
    return RELEASED;
  }
}
