import { encodeMessage } from '../../../amqp/message.ts';
import { withTraceContext } from '../../../amqp/trace-carrier.ts';
import { NEVER } from '../../../hono/command-expiry.ts';
import type { DeviceId } from '../../../hono/model.ts';
import { RECORD_KEY, RESPONSE_WAY, STORED_ID } from '../../../mailboxes/router.ts';
import type { CommandData } from '../commands/submit.ts';

interface Addressed extends DeviceId {
  readonly data: CommandData;
  readonly payload: Uint8Array;
  readonly expiresAt: number;
  /** Undefined for a command that is not stored. */
  readonly id?: string | undefined;
  readonly recordKey?: string | undefined;
}

/** A command as an adapter gets it. `via` names the gateway whose own subscription it is for. */
export function messageFor(
  { tenantId, deviceId, data, payload, expiresAt, id, recordKey }: Addressed,
  via: string | undefined,
): Buffer {
  const { name, contentType, response, correlationId, replyTo, trace } = data;
  const message = {
    to: `command/${tenantId}/${deviceId}`,
    subject: name,
    correlationId: response === 'registry' ? id : correlationId,
    replyTo,
    contentType,
    absoluteExpiryTime: expiresAt === NEVER ? undefined : expiresAt,
    properties: {
      via,
      [STORED_ID]: id,
      [RECORD_KEY]: recordKey,
      [RESPONSE_WAY]: response === 'amqp' ? undefined : response,
    },
    body: payload,
  };
  return encodeMessage(withTraceContext(message, trace, 'properties'));
}
