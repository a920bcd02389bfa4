// The topics that an adapter reads, and what a routed command says.

import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import type { IncomingRecord } from '../../kafka/record.ts';
import type { RoutedCommand } from '../../mailboxes/command.ts';
import { readKafkaRecord } from '../../mailboxes/network/hono-records.ts';

export const NOTIFICATION_TOPICS = ['hono.notification.registry-tenant', 'hono.notification.registry-device'];

/** A routed command, with its place in the tenant's command topic. */
export interface CommandRecord {
  readonly command: RoutedCommand;
  readonly partition: number;
  readonly offset: bigint;
}

export function commandTopicOf(instanceId: string): string {
  return `hono.command_internal.${instanceId}`;
}

export function readCommandRecord(record: IncomingRecord): CommandRecord | Failure {
  const text = (name: string): string => record.headers.get(name)?.toString() ?? '';
  if (!text('tenant_id')) return failure('invalid-command', 'it has no tenant_id');
  const command = readKafkaRecord(record, text('tenant_id'));
  if (isFailure(command)) return command;
  const [partition, offset] = [text('orig-partition'), text('orig-offset')];
  if (!/^\d{1,10}$/.test(partition) || !/^\d{1,19}$/.test(offset)) {
    return failure('invalid-command', 'it has no orig-partition or no orig-offset');
  }
  return {
    command: { ...command, via: text('via') || undefined },
    partition: Number(partition),
    offset: BigInt(offset),
  };
}
