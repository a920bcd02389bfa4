import type { AmqpClient } from '../../amqp/client.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import { monotonicNow } from '../../util/clock.ts';

const MAX_REMEMBERED = 65_536;
/** How long before a connection is found to be lost its outcomes may have ceased to count. */
const AT_RISK_MS = 60_000;
const MAX_OUTAGE_MS = 10 * 60_000;

/** A broker that crashes or is cut off may miss our last outcomes, and then offers those commands again. */
export class AcceptedCommands {
  readonly #client: AmqpClient;
  readonly #acceptedAt = new BoundedMap<string, number>(MAX_REMEMBERED);

  constructor(client: AmqpClient) {
    this.#client = client;
  }

  add(key: string): void {
    this.#acceptedAt.set(key, monotonicNow());
  }

  /** True only across a lost connection. At other times, a command that comes again is meant to run again. */
  cameBack(key: string): boolean {
    const { lostAt } = this.#client;
    if (lostAt === undefined || monotonicNow() - lostAt > MAX_OUTAGE_MS) return false;
    const acceptedAt = this.#acceptedAt.get(key);
    return acceptedAt !== undefined && acceptedAt <= lostAt && lostAt - acceptedAt < AT_RISK_MS;
  }
}
