import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { AmqpClient } from '../../../../amqp/client.ts';
import { readCommand } from '../../../../amqp/command-message.ts';
import type { Delivery } from '../../../../amqp/incoming-delivery.ts';
import { decodeMessage } from '../../../../amqp/message.ts';
import { ACCEPTED, rejected, type Settlement } from '../../../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../../../amqp/reopening-receiver.ts';
import { traceContextOf } from '../../../../amqp/trace-carrier.ts';
import { type Failure, isFailure, type Reason } from '../../../../hono/failure.ts';
import type { Dialect } from '../../../../hono/profile.ts';
import {
  COMMAND_FAILED,
  type CommandFailure,
  RECORD_KEY,
  RESPONSE_WAY,
  STORED_ID,
} from '../../../../mailboxes/router.ts';
import type { LinkStatus } from '../../../../observability/status.ts';
import type { Span } from '../../../../tracing/span.ts';
import type { Eventually } from '../../../../util/eventually.ts';
import { arrivalOf, mayPassLater, settlementOf } from '../../command.ts';
import { successOf } from '../../command-reports.ts';
import type { CommandSpans } from '../../command-spans.ts';
import type { PendingCommand } from '../../pending-command.ts';
import type { PendingCommands } from '../../pending-commands.ts';
import { instanceAddress, type Recipients, subscriptionFor } from '../instance-link.ts';
import { type StoredResults, storedKey } from './stored-results.ts';

/** Each tenant's commands are bounded by its room, here and in the registry, so credit need hold back none. */
const WINDOW = 65_536;
const MAX_DETAIL_LENGTH = 1024;
const CLOSE_POLL_MS = 10;
/** These end a command's wait without saying where it has got to. */
const SAY_NOTHING: ReadonlySet<Reason> = new Set(['command-refused', 'shutting-down', 'internal-error']);

export interface RegistryLinkParts extends Recipients {
  readonly client: AmqpClient;
  readonly instanceId: string;
  readonly dialect: Dialect;
  readonly pending: PendingCommands;
  readonly spans: CommandSpans | undefined;
}

/** Takes commands from the registry, tries each once, and says exactly what became of it. Waiting is the registry's job. */
export class RegistryLink {
  working = 0;
  readonly #parts: RegistryLinkParts;
  readonly #results: StoredResults;
  readonly #receiver: ReopeningReceiver;

  constructor(parts: RegistryLinkParts, results: StoredResults) {
    this.#parts = parts;
    this.#results = results;
    this.#receiver = new ReopeningReceiver(parts.client, instanceAddress(parts.instanceId), (one) => this.#take(one));
    this.#receiver.setWindow(WINDOW);
  }

  attached(): Promise<Failure | undefined> {
    return this.#receiver.attached();
  }

  status(): LinkStatus {
    return { ...this.#receiver.status(), queued: this.working };
  }

  async close(): Promise<void> {
    this.#receiver.setWindow(0);
    while (this.working > 0) await sleep(CLOSE_POLL_MS);
    this.#receiver.close();
  }

  async #take(delivery: Delivery): Promise<void> {
    const { pending: all, spans, subscriptions, queues, dialect } = this.#parts;
    this.working++;
    delivery.copyBytes();
    const message = decodeMessage(delivery.bytes);
    const { via, [STORED_ID]: storedId, [RECORD_KEY]: record, [RESPONSE_WAY]: way } = message?.properties ?? {};
    const command = readCommand(message, undefined, way === 'kafka' || way === 'registry' ? way : 'amqp');
    const arrival = arrivalOf(message, Date.now());
    const key = typeof storedId === 'string' && !isFailure(arrival.device) && storedKey(storedId, arrival.device);
    const copyKey = key || (typeof record === 'string' && `record/${record}/${arrival.fingerprint}`);
    const pending = all.admit({
      ...arrival,
      ...(copyKey && { fingerprint: copyKey, hasId: true }),
      size: delivery.bytes.length,
      sharesItsWay: true,
      isLost: () => delivery.isLost,
    });
    pending.isDuplicate ||= this.#results.wasDelivered(pending.key);
    if (pending.isDuplicate) pending.conclude(undefined);

    const start = (span?: Span): Eventually<Failure | undefined> =>
      isFailure(command)
        ? command
        : queues.pass(command, { pending, span }, async () => {
            const target = await subscriptionFor(
              subscriptions,
              command,
              typeof via === 'string' ? via : command.deviceId,
            );
            // A command that has waited comes with the registration, and should not overtake the SUBACK.
            if (key) await nextTurn();
            return target;
          });
    const attempt = (): Eventually<Failure | undefined> =>
      spans && message ? spans.around(arrival.device, traceContextOf(message), start) : start();
    const result = await all.deliver(pending, attempt, 0);
    if (copyKey && result === undefined) this.#results.noteDelivery(copyKey);
    const failedAs = result && mayPassLater(result) ? (key ? 'back-in-queue' : 'released') : 'rejected';
    all.end(pending, result === undefined ? successOf(pending) : failedAs, result);
    delivery.settle(result === undefined ? ACCEPTED : failureSettlement(pending, result, dialect));
    this.working--;
  }
}

function failureSettlement({ isInDoubt }: PendingCommand, cause: Failure, dialect: Dialect): Settlement {
  const { reason, status, detail } = cause;
  const usual = settlementOf(cause, dialect);
  const failure: CommandFailure = {
    reason,
    status,
    detail: detail.slice(0, MAX_DETAIL_LENGTH),
    mayBeWritten: isInDoubt || SAY_NOTHING.has(reason),
    condition: usual.kind === 'rejected' ? usual.error?.condition : undefined,
  };
  return rejected(COMMAND_FAILED, JSON.stringify(failure));
}
