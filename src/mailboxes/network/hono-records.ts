// Hono's Kafka records, as adapters and the registry both need them: topics, commands and delivery failures.

import { kafkaTopicOf } from '../../hono/addresses.ts';
import { type Failure, failure } from '../../hono/failure.ts';
import { readTraceContext } from '../../hono/trace-context.ts';
import type { IncomingRecord, OutgoingRecord, RecordHeaders } from '../../kafka/record.ts';
import type { RoutedCommand } from '../command.ts';
import { recordOf } from './packed-record.ts';

const TOPIC_NAME = /^[\w.-]{1,249}$/;
const DELIVERY_FAILURE = 'application/vnd.eclipse-hono-delivery-failure-notification+json';
const FAILURE_METADATA = 'delivery-failure-notification-metadata';

export type KafkaCommand = Omit<RoutedCommand, 'via'>;

export function topicOf(address: string): string | Failure {
  const topic = kafkaTopicOf(address);
  if (TOPIC_NAME.test(topic)) return topic;
  const rule = 'a topic name has at most 249 letters, digits, dots, underscores and hyphens';
  return failure('link-refused', `${address} cannot be a Kafka topic: ${rule}`);
}

/** A command as an application writes it. */
export function readKafkaRecord({ key, value, headers }: IncomingRecord, tenantId: string): KafkaCommand | Failure {
  const text = (name: string): string | undefined => headers.get(name)?.toString();
  const number = (name: string): number | undefined => (Number(text(name)) > 0 ? Number(text(name)) : undefined);
  const invalid = (detail: string): Failure => failure('invalid-command', detail);
  const deviceId = text('device_id');
  if (!deviceId || deviceId !== key?.toString()) return invalid('its device_id is missing or is not its key');
  const needsResponse = text('response-required') === 'true';
  const correlationId = needsResponse ? text('correlation-id') : undefined;
  if (needsResponse && !correlationId) return invalid('it requires a response and has no correlation-id');
  return {
    ...{ tenantId, deviceId, correlationId },
    name: text('subject') ?? '',
    contentType: text('content-type'),
    ttlMs: number('ttl'),
    creationTime: number('creation-time'),
    trace: readTraceContext(text),
    // A copy, or else all that was fetched with it would be kept, or cloned to another thread.
    payload: new Uint8Array(value ?? []),
  };
}

/** Copies of the command's headers that its delivery failure carries back. */
export function failureMetadata({ headers }: IncomingRecord): [name: string, value: Uint8Array][] {
  return [...headers].flatMap(([name, value]) =>
    name.startsWith(FAILURE_METADATA) ? [[name, new Uint8Array(value)]] : [],
  );
}

/** What the application gets in place of the device's response. */
export function failureResponse(
  { tenantId, deviceId, correlationId }: Pick<RoutedCommand, 'tenantId' | 'deviceId' | 'correlationId'>,
  metadata: RecordHeaders,
  { status, detail }: Pick<Failure, 'status' | 'detail'>,
  now: number,
): OutgoingRecord {
  const body = Buffer.from(JSON.stringify({ error: detail }));
  const properties = { tenant_id: tenantId, device_id: deviceId, status };
  const record = recordOf({ correlationId, contentType: DELIVERY_FAILURE, properties, body }, now);
  return { ...record, headers: [...record.headers, ...metadata] };
}
