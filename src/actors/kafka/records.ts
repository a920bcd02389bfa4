// Hono's Kafka records: which topic a message gets, and what a routed command says.

import { kafkaTopicOf } from '../../hono/addresses.ts';
import { type Failure, failure } from '../../hono/failure.ts';
import { readTraceContext } from '../../hono/trace-context.ts';
import type { IncomingRecord, OutgoingRecord } from '../../kafka/record.ts';
import type { RoutedCommand } from '../../mailboxes/command.ts';
import { recordOf } from '../../mailboxes/network/packed-record.ts';

export const NOTIFICATION_TOPICS = ['hono.notification.registry-tenant', 'hono.notification.registry-device'];

const TOPIC_NAME = /^[\w.-]{1,249}$/;
const DELIVERY_FAILURE = 'application/vnd.eclipse-hono-delivery-failure-notification+json';
const FAILURE_METADATA = 'delivery-failure-notification-metadata';

/** A routed command, with its place in the tenant's command topic. */
export interface CommandRecord {
  readonly command: RoutedCommand;
  readonly partition: number;
  readonly offset: bigint;
}

export function topicOf(address: string): string | Failure {
  const topic = kafkaTopicOf(address);
  if (TOPIC_NAME.test(topic)) return topic;
  const rule = 'a topic name has at most 249 letters, digits, dots, underscores and hyphens';
  return failure('link-refused', `${address} cannot be a Kafka topic: ${rule}`);
}

export function commandTopicOf(instanceId: string): string {
  return `hono.command_internal.${instanceId}`;
}

export function readCommandRecord({ key, value, headers }: IncomingRecord): CommandRecord | Failure {
  const text = (name: string): string | undefined => headers.get(name)?.toString();
  const number = (name: string): number | undefined => (Number(text(name)) > 0 ? Number(text(name)) : undefined);
  const invalid = (detail: string): Failure => failure('invalid-command', detail);
  const [tenantId, deviceId] = [text('tenant_id'), text('device_id')];
  if (!tenantId) return invalid('it has no tenant_id');
  if (!deviceId || deviceId !== key?.toString()) return invalid('its device_id is missing or is not its key');
  const [partition = '', offset = ''] = [text('orig-partition'), text('orig-offset')];
  if (!/^\d{1,10}$/.test(partition) || !/^\d{1,19}$/.test(offset)) {
    return invalid('it has no orig-partition or no orig-offset');
  }
  const needsResponse = text('response-required') === 'true';
  const correlationId = needsResponse ? text('correlation-id') : undefined;
  if (needsResponse && !correlationId) return invalid('it requires a response and has no correlation-id');
  const command = {
    ...{ tenantId, deviceId, correlationId },
    via: text('via') || undefined,
    name: text('subject') ?? '',
    contentType: text('content-type'),
    ttlMs: number('ttl'),
    creationTime: number('creation-time'),
    trace: readTraceContext(text),
    // A copy, or else all that was fetched with it would be cloned to the other thread.
    payload: new Uint8Array(value ?? []),
  };
  return { command, partition: Number(partition), offset: BigInt(offset) };
}

/** What the application gets in place of the device's response. */
export function failureResponse(
  { tenantId, deviceId, correlationId }: RoutedCommand,
  commandHeaders: IncomingRecord['headers'],
  { status, detail }: Failure,
  now: number,
): OutgoingRecord {
  const body = Buffer.from(JSON.stringify({ error: detail }));
  const properties = { tenant_id: tenantId, device_id: deviceId, status };
  const record = recordOf({ correlationId, contentType: DELIVERY_FAILURE, properties, body }, now);
  const metadata = commandHeaders.entries().filter(([name]) => name.startsWith(FAILURE_METADATA));
  return { ...record, headers: [...record.headers, ...metadata] };
}
