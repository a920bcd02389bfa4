import { randomUUID } from 'node:crypto';
import { fingerprintOf } from '../../amqp/command-message.ts';
import { expiryTimeOf, NEVER } from '../../hono/command-expiry.ts';
import { type Failure, isFailure } from '../../hono/failure.ts';
import type { RoutedCommand } from '../../mailboxes/command.ts';
import type { Span } from '../../tracing/span.ts';
import type { Eventually } from '../../util/eventually.ts';
import { readKafkaCommand } from './command.ts';
import { successOf } from './command-reports.ts';
import type { CommandSpans } from './command-spans.ts';
import { MAX_HOLD_MS, type PendingCommands } from './pending-commands.ts';
import { deliverVia, type Recipients } from './routing/instance-link.ts';

export interface KafkaCommandParts extends Recipients {
  readonly pending: PendingCommands;
  readonly spans: CommandSpans | undefined;
}

/** Kafka offers no command twice, so one that has a ttl waits here. The others fail at once, and their sender is told. */
export async function deliverFromKafka(parts: KafkaCommandParts, routed: RoutedCommand): Promise<Failure | undefined> {
  const { tenantId, deviceId, name, correlationId, contentType, payload } = routed;
  const expiresAt = expiryTimeOf(routed, Date.now());
  const pending = parts.pending.admit({
    device: { tenantId, deviceId },
    name,
    // The sender of a one-way command hears of no failure, so its next one is no second try.
    fingerprint: correlationId
      ? fingerprintOf([tenantId, deviceId, name, correlationId, contentType], payload)
      : randomUUID(),
    hasId: true,
    expiresAt,
    size: payload.length,
    sharesItsWay: true,
    isLost: () => false,
  });
  const command = readKafkaCommand(routed);
  const start = (span?: Span): Eventually<Failure | undefined> =>
    isFailure(command) ? command : deliverVia(parts, command, routed.via, { pending, span });
  const attempt = (): Eventually<Failure | undefined> =>
    parts.spans ? parts.spans.around(routed, routed.trace, start) : start();
  const result = await parts.pending.deliver(pending, attempt, expiresAt === NEVER ? 0 : MAX_HOLD_MS);
  parts.pending.end(pending, result === undefined ? successOf(pending) : 'undelivered', result);
  return result;
}
