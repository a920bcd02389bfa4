import { setTimeout as sleep } from 'node:timers/promises';
import { commandNameFault } from '../../../amqp/command-message.ts';
import type { KafkaSettings } from '../../../config/settings.ts';
import { commandExpiry, expiryTimeOf, NEVER } from '../../../hono/command-expiry.ts';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { encodeRequestId } from '../../../hono/request-id.ts';
import type { RecordPlace } from '../../../kafka/group-partition.ts';
import { GroupReader } from '../../../kafka/group-reader.ts';
import { readClientConfigs, readGroupConfig } from '../../../kafka/properties.ts';
import type { IncomingRecord } from '../../../kafka/record.ts';
import { SLOW_COMMAND_MS } from '../../../mailboxes/command.ts';
import {
  failureMetadata,
  failureResponse,
  type KafkaCommand,
  readKafkaRecord,
  topicOf,
} from '../../../mailboxes/network/hono-records.ts';
import type { CloseLog } from '../../../observability/close-log.ts';
import type { Logger } from '../../../observability/log.ts';
import { Counts } from '../../../util/counts.ts';
import { Shares } from '../../../util/shares.ts';
import { within } from '../../../util/within.ts';
import type { KafkaCommandData } from '../commands/failure-reports.ts';
import { type CommandData, DEFAULT_TTL_SECONDS } from '../commands/submit.ts';
import { isUsableDeviceId } from '../ids.ts';
import { KafkaSender } from '../kafka-sender.ts';
import type { Store } from '../store/store.ts';
import { weightOf } from './command-weight.ts';
import { RETRY_MS } from './dispatcher.ts';
import { FailureReporter } from './failure-reporter.ts';
import { type Intake, STORE_PROPERTY } from './intake.ts';
import { messageFor } from './messages.ts';
import type { Relay } from './relay.ts';
import type { Troubles } from './troubles.ts';

/** Hono's, so that a site that switches goes on where it was. */
const GROUP_ID = 'cmd-router-group';
const TOPIC_PREFIX = 'hono.command.';
/** Enough for a new tenant's first command, and for a sender whose clock is behind. */
const LOOK_BACK_MS = 10 * 60_000;
/** For a tenant's commands that have just been read, so that a backlog does not overrun an adapter. */
const WINDOW_BYTES = 4 * 1024 * 1024;
/** A tenant's half is more than an adapter holds for it. */
const ROOM_BYTES = 256 * 1024 * 1024;
const MAX_STORED_HEADER_BYTES = 16 * 1024;

type Fault = Pick<Failure, 'status' | 'detail'>;

export interface KafkaCommandParts {
  readonly settings: KafkaSettings;
  readonly store: Store;
  readonly intake: Intake;
  readonly relay: Relay;
  readonly failures: CloseLog;
  readonly troubles: Troubles;
  readonly log: Logger;
  /** Nothing is read before it resolves. */
  readonly ready: Promise<void>;
}

interface Arrival {
  readonly command: KafkaCommand;
  readonly metadata: ReturnType<typeof failureMetadata>;
  /** The same each time that the record is read. */
  readonly key: string;
  readonly expiresAt: number;
  readonly isStored: boolean;
}

/** Reads `hono.command.<tenant>` for every tenant. A record is committed only once it is stored or finished. */
export class KafkaCommands {
  readonly #parts: KafkaCommandParts;
  readonly #reader: GroupReader;
  readonly #responses: KafkaSender;
  readonly #reporter: FailureReporter;
  readonly #window = new Counts();
  readonly #room = new Shares(ROOM_BYTES);
  #isClosed = false;

  constructor(parts: KafkaCommandParts) {
    const { settings, log } = parts;
    const [configs, group] = [readClientConfigs(settings), readGroupConfig(settings, GROUP_ID)];
    this.#parts = parts;
    this.#responses = new KafkaSender(configs.commandResponse, log);
    this.#reporter = new FailureReporter({ ...parts, responses: this.#responses });
    this.#reader = new GroupReader(
      configs.command,
      group,
      {
        lookBackMs: LOOK_BACK_MS,
        hasRoom: (topic) => this.#window.of(topic) < WINDOW_BYTES && this.#room.allows(topic, 0),
        take: (record, place) => this.#take(record, place),
      },
      log,
    );
  }

  setTenants(tenants: ReadonlySet<string>): void {
    const topics = Array.from(tenants, (tenant) => topicOf(`command/${tenant}`));
    void this.#parts.ready.then(() => this.#reader.setTopics(topics.filter((topic) => typeof topic === 'string')));
  }

  drain(): Promise<void> {
    return this.#reader.drain();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#reporter.stop();
    await this.#reader.close();
    await this.#responses.close();
  }

  /** Not async, so that the record, and all that was fetched with it, is not kept. */
  #take(record: IncomingRecord, { topic, partition, offset, timestamp }: RecordPlace): Promise<void> {
    const tenantId = topic.slice(TOPIC_PREFIX.length);
    const command = readKafkaRecord(record, tenantId);
    if (isFailure(command)) {
      this.#noteRejection({ tenantId }, command);
      return Promise.resolve();
    }
    const creationTime = command.creationTime ?? Math.max(0, timestamp);
    const arrival: Arrival = {
      command,
      metadata: failureMetadata(record),
      key: `kafka/${partition}/${offset}/${timestamp}`,
      expiresAt: expiryTimeOf({ ...command, creationTime }, Date.now()),
      isStored: record.headers.get(STORE_PROPERTY)?.toString() === 'true',
    };
    let weight = weightOf(command.payload.length);
    for (const [name, value] of record.headers) weight += name.length + value.length;
    return this.#hold(topic, weight, arrival);
  }

  async #hold(topic: string, weight: number, arrival: Arrival): Promise<void> {
    this.#room.add(topic, weight);
    this.#window.add(topic, weight);
    const outcome = this.#handle(arrival);
    await (arrival.isStored ? outcome : within(SLOW_COMMAND_MS, outcome));
    this.#window.add(topic, -weight);
    const fault = await outcome;
    if (fault !== undefined && arrival.command.correlationId !== undefined) await this.#report(arrival, fault);
    this.#room.giveBack(topic, weight);
    // It may have been given up, so it stays unfinished, and the next registry reads it again.
    if (this.#isClosed) await Promise.withResolvers().promise;
  }

  async #handle(arrival: Arrival): Promise<Fault | undefined> {
    const { command, isStored } = arrival;
    const fault = faultOf(command);
    if (fault !== undefined) return this.#noteRejection(command, fault);
    return isStored ? this.#store(arrival) : this.#relay(arrival);
  }

  /** Even if it has expired: it may be a copy of one that was delivered. */
  async #store({ command, metadata, key, expiresAt }: Arrival): Promise<Fault | undefined> {
    const { tenantId, deviceId, payload } = command;
    const failureHeaders = metadata.map(([name, value]) => [name, Buffer.from(value).toString('base64')] as const);
    const data: KafkaCommandData = { ...dataOf(command), failureHeaders };
    if (Buffer.byteLength(JSON.stringify(data)) > MAX_STORED_HEADER_BYTES) {
      return this.#noteRejection(command, failure('invalid-command', 'its headers are too large to be stored'));
    }
    const until = expiresAt === NEVER ? Date.now() + DEFAULT_TTL_SECONDS * 1000 : expiresAt;
    const stored = { devices: [deviceId], data, payload, expiresAt: until, key, mayBeCopy: true };
    const result = await this.#parts.intake.store(tenantId, stored, () => this.#isClosed);
    if (typeof result !== 'object') return undefined;
    const reason = result.status === 404 ? 'device-unknown' : 'too-many-commands';
    return this.#noteRejection(command, failure(reason, result.message, result.status));
  }

  async #relay({ command, key, expiresAt }: Arrival): Promise<Fault | undefined> {
    const content = { ...command, data: dataOf(command), expiresAt, recordKey: key };
    const result = await this.#parts.relay.send(command, (via) => messageFor(content, via));
    return result?.mayBeWritten === false ? (commandExpiry(expiresAt, Date.now()) ?? result) : result;
  }

  /** It waits through an outage of Kafka, but not for a topic that takes no records. */
  async #report({ command, metadata }: Arrival, fault: Fault): Promise<void> {
    const { tenantId, deviceId } = command;
    const response = failureResponse(command, metadata, fault, Date.now());
    for (; !this.#isClosed; await sleep(RETRY_MS)) {
      const refusal = await this.#responses.send(`command_response/${tenantId}`, response);
      if (refusal?.reason === 'network-unavailable') continue;
      if (refusal && !this.#isClosed) this.#reporter.noteUnreported(tenantId, deviceId, refusal);
      return;
    }
  }

  #noteRejection({ tenantId, deviceId }: { tenantId: string; deviceId?: string }, cause: Failure): Failure {
    const { reason, detail } = cause;
    this.#parts.failures.command({ tenantId, deviceId, kind: 'rejected', reason, detail });
    return cause;
  }
}

function faultOf({ deviceId, name, correlationId }: KafkaCommand): Failure | undefined {
  if (!isUsableDeviceId(deviceId)) return failure('device-unknown', 'no device can have this id');
  const requestId = correlationId && encodeRequestId({ networkType: 'kafka', correlationId, replyId: '', deviceId });
  return isFailure(requestId) ? requestId : commandNameFault(name, requestId);
}

function dataOf({ name, contentType, correlationId, trace }: KafkaCommand): CommandData {
  return { name, contentType, trace, ...(correlationId !== undefined && { response: 'kafka', correlationId }) };
}
