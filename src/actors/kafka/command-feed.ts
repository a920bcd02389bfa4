import { type Failure, isFailure } from '../../hono/failure.ts';
import type { IncomingRecord, OutgoingRecord, RecordHeaders } from '../../kafka/record.ts';
import type { RoutedCommand } from '../../mailboxes/command.ts';
import { SLOW_COMMAND_MS } from '../../mailboxes/command.ts';
import { failureMetadata, failureResponse } from '../../mailboxes/network/hono-records.ts';
import type { Logger } from '../../observability/log.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import { Shares } from '../../util/shares.ts';
import { within } from '../../util/within.ts';
import { type CommandRecord, readCommandRecord } from './records.ts';

const MAX_IN_FLIGHT = 1024;
const MAX_REPORTS = 32_768;
const MAX_REMEMBERED_PARTITIONS = 65_536;
/** Repeats come from a router's rebalance. Much later, a lower offset means that the tenant's topic was created anew. */
const REMEMBER_MS = 5 * 60_000;

export interface CommandFeedPorts {
  deliver(command: RoutedCommand): Promise<Failure | undefined>;
  respond(tenantId: string, response: OutgoingRecord): Promise<Failure | undefined>;
  /** Logs that a record was dropped. */
  readonly log: Pick<Logger, 'warn'>;
}

/** Hands on the records of the internal command topic in order, and answers for those that fail. */
export class CommandFeed {
  readonly #senders: CommandFeedPorts;
  readonly #seen = new BoundedMap<string, { offset: bigint; at: number }>(MAX_REMEMBERED_PARTITIONS);
  readonly #reportShares = new Shares(MAX_REPORTS);
  #inFlight = 0;
  #onRoom: (() => void) | undefined;

  constructor(senders: CommandFeedPorts) {
    this.#senders = senders;
  }

  get depth(): number {
    return this.#inFlight + this.#reportShares.total;
  }

  /** Resolves when there is room for the next record. */
  async take(record: IncomingRecord, now: number): Promise<void> {
    const routed = readCommandRecord(record);
    if (isFailure(routed)) this.#senders.log.warn({ cause: routed.detail }, 'command dropped');
    else if (this.#isNew(routed, now)) void this.#deliver(routed.command, failureMetadata(record));
    if (this.#inFlight < MAX_IN_FLIGHT) return;
    await new Promise<void>((resolve) => {
      this.#onRoom = resolve;
    });
  }

  #isNew({ command, partition, offset }: CommandRecord, now: number): boolean {
    const key = `${partition}/${command.tenantId}`;
    const last = this.#seen.get(key);
    if (last !== undefined && offset <= last.offset && now - last.at < REMEMBER_MS) return false;
    this.#seen.set(key, { offset, at: now });
    return true;
  }

  async #deliver(command: RoutedCommand, metadata: RecordHeaders): Promise<void> {
    this.#inFlight++;
    const outcome = this.#senders.deliver(command);
    await within(SLOW_COMMAND_MS, outcome);
    this.#inFlight--;
    this.#onRoom?.();
    const cause = await outcome;
    if (cause !== undefined && command.correlationId !== undefined) {
      await this.#report(command, failureResponse(command, metadata, cause, Date.now()));
    }
  }

  /** It holds no place among the commands, since one tenant's topic may take no records for a long time. */
  async #report({ tenantId, deviceId }: RoutedCommand, response: OutgoingRecord): Promise<void> {
    const { respond, log } = this.#senders;
    let cause: string | undefined = "too many of the tenant's reports wait";
    if (this.#reportShares.take(tenantId)) {
      cause = (await respond(tenantId, response))?.detail;
      this.#reportShares.giveBack(tenantId);
    }
    if (cause !== undefined) log.warn({ tenantId, deviceId, cause }, 'delivery failure not reported');
  }
}
