// Some faults show only at a message: RabbitMQ checks its form, and version 3 the permission to write, only then.
import type { AmqpClient } from '../amqp/client.ts';
import { decodeMessage, encodeMessage } from '../amqp/message.ts';
import { ACCEPTED, RELEASED } from '../amqp/outcome.ts';
import { SendQueues } from '../amqp/send-queues.ts';
import { nextMessageId } from '../amqp/template.ts';
import { deviceMessage } from '../hono/messages.ts';
import { within } from '../util/within.ts';
import { OWN_ID, ownAddress, type Site } from './link-probes.ts';

const TIMEOUT_MS = 5000;
/** In an alarm, RabbitMQ 3 takes one message of each connection before it stops reading. */
const MESSAGES = 2;

export interface MessageTrial {
  readonly address: string;
  readonly problem?: string | undefined;
  /** Why no message could be tried. */
  readonly notTried?: string;
}

/** Sends an event as a device's would be sent, but to the adapter's own address, and takes it back. */
export async function tryMessage(client: AmqpClient, site: Site): Promise<MessageTrial> {
  const address = ownAddress(site);
  let onArrival = (): void => {};
  const messageId = nextMessageId();
  const receiver = client.openReceiver(address, (delivery) => {
    const isOurs = decodeMessage(delivery.bytes)?.messageId === messageId;
    delivery.settle(isOurs ? ACCEPTED : RELEASED);
    if (isOurs) onArrival();
  });
  const timeouts = { creditTimeoutMs: TIMEOUT_MS, outcomeTimeoutMs: TIMEOUT_MS };
  const sendQueues = new SendQueues(client, { ...timeouts, idleTimeoutMs: 0, maxLinks: 1 });
  try {
    let result = receiver ? await receiver.attached : client.unavailable();
    for (let sent = 0; sent < MESSAGES && result === undefined; sent++) {
      const arrived = Promise.withResolvers<void>();
      onArrival = arrived.resolve;
      result = await sendQueues.send(address, trialEvent(site, messageId));
      if (result === undefined) await within(TIMEOUT_MS, arrived.promise);
    }
    // The links that the adapter needs have been checked. It may lack the right to these without harm.
    if (result?.reason === 'link-refused') return { address, notTried: `No message could be tried: ${result.detail}` };
    return { address, problem: result?.detail };
  } finally {
    sendQueues.close();
    receiver?.close();
  }
}

function trialEvent({ settings, tenantId }: Site, messageId: string): Buffer {
  const maxTtl = { event: undefined, telemetryQos0: undefined, telemetryQos1: undefined, commandResponse: undefined };
  const tenant = { id: tenantId, defaults: {}, maxTtl };
  const origin = { tenant, deviceId: OWN_ID, registration: { defaults: {} } };
  const attributes = { topicName: 'event', qos: 1, retain: false, contentType: 'text/plain', properties: undefined };
  const event = deviceMessage('event', origin, { ...attributes, ttlSeconds: TIMEOUT_MS / 1000 }, settings);
  return encodeMessage({ ...event, messageId, creationTime: Date.now(), body: 'mooring check' });
}
