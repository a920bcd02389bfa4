import { randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { COMMAND_EXCHANGE } from '../../amqp/broker-schemes.ts';
import type { AmqpClient } from '../../amqp/client.ts';
import type { Delivery } from '../../amqp/incoming-delivery.ts';
import { decodeMessage, encodeMessage, type ReceivedMessage } from '../../amqp/message.ts';
import { messageData } from '../../amqp/message-line.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../amqp/reopening-receiver.ts';
import { SendQueues } from '../../amqp/send-queues.ts';
import { type Failure, messageOf } from '../../hono/failure.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { within } from '../../util/within.ts';
import { APPLICATION_FLAGS, asApplication } from '../application.ts';
import { defineCommand, secondsOf, UsageError } from '../command.ts';
import { QUEUE_FLAGS } from './command-flags.ts';

const CREDIT_TIMEOUT_MS = 2000;
const TIMEOUTS = ['sendMessageTimeout', 'linkEstablishmentTimeout'];
const FIRST_ERROR_STATUS = 400;
const MAX_TTL_SECONDS = 30 * 86_400;
const MAX_TIMEOUT_SECONDS = 86_400;
const STANDARD_INPUT = '-';

export default defineCommand({
  operands: '<device> <name> [payload]',
  help: `Send a command to a device and print its response
A payload of - is read from standard input.
It fails if the command is not delivered, is not answered in time, or is answered with an error status.
With --queue it waits in the bundled registry until the device takes it, and <device> may be a list such as a,b,c.
The exit code is then 0 if all devices have succeeded, 1 if any has failed, and 3 if some are still awaited.`,
  flags: {
    ...APPLICATION_FLAGS,
    'one-way': { help: 'Expect no response' },
    file: { value: '<path>', help: 'Send this file as the payload, byte for byte. - is standard input' },
    'content-type': { value: '<type>', help: "The payload's type" },
    timeout: {
      value: '<duration>',
      help: 'For each of the connection, the delivery and the response, or with --queue for all. Default: 10s',
    },
    ttl: {
      value: '<duration>',
      help: 'How long it is kept for a device that is away. Default: 1h with --queue, else the timeout',
    },
    ...QUEUE_FLAGS,
  },
  takesSettings: true,
  async run(invocation) {
    const { flags, operands, print } = invocation;
    const [deviceId = '', subject = '', payload] = flags.devices === undefined ? operands : ['', ...operands];
    const isQueued = (Object.keys(QUEUE_FLAGS) as (keyof typeof QUEUE_FLAGS)[]).some(
      (name) => flags[name] !== undefined && flags[name] !== false,
    );
    const timeoutMs = 1000 * secondsOf('timeout', flags.timeout ?? '10', 1, MAX_TIMEOUT_SECONDS);
    const ttl = flags.ttl === undefined ? undefined : secondsOf('ttl', flags.ttl, isQueued ? 0 : 1, MAX_TTL_SECONDS);
    if (isQueued && (flags.network ?? flags.broker ?? invocation.settings[0]) !== undefined) {
      throw new UsageError(
        "A stored command goes to the registry's data, not to a network: use --data-dir or --database",
      );
    }
    if (flags.devices === STANDARD_INPUT && (flags.file ?? payload) === STANDARD_INPUT) {
      throw new UsageError('Standard input can have the devices or the payload, not both');
    }
    const body = await readPayload(payload, flags.file);
    if (isQueued) {
      // Loaded only now, since the registry's code would slow down every other command.
      const { queueCommand } = await import('./command-queue.ts');
      const fields = { name: subject, 'content-type': flags['content-type'], 'one-way': flags['one-way'], ttl };
      return queueCommand(invocation, deviceId, { ...fields, 'payload-base64': body.toBase64() }, timeoutMs);
    }

    const ttlMs = ttl === undefined ? timeoutMs : 1000 * ttl;
    const settings = [...TIMEOUTS.map((name) => `--hono.messaging.${name}=${timeoutMs}`), ...invocation.settings];
    await asApplication({ ...invocation, settings }, async (application, tenantId) => {
      const { client } = application;
      using cleanUp = new DisposableStack();
      await application.connected(timeoutMs);
      const messageId = randomUUID();
      const replyTo = flags['one-way'] ? undefined : `command_response/${tenantId}/${randomUUID()}`;
      const response = Promise.withResolvers<ReceivedMessage>();
      if (replyTo !== undefined) {
        // It is reopened with the connection, since a broker may have kept the response meanwhile.
        const receiver = new ReopeningReceiver(client, replyTo, (delivery) => take(delivery, response.resolve));
        client.whenDown.add(() => application.isClosed || application.say('The connection was lost'));
        cleanUp.defer(() => receiver.close());
        const refusal = await receiver.attached();
        if (refusal !== undefined) throw new UserError(`Cannot receive the response: ${refusal.detail}`);
      }

      const to = `command/${tenantId}/${deviceId}`;
      const command = encodeMessage({
        messageId,
        to,
        subject,
        replyTo,
        ttlMs,
        creationTime: Date.now(),
        contentType: flags['content-type'],
        body,
      });
      const refusal = await send(client, tenantId, command);
      if (refusal !== undefined) throw new UserError(explain(refusal, deviceId, tenantId));
      if (replyTo === undefined) return print('Accepted', { msg: 'accepted' });

      const message = await within(timeoutMs, response.promise);
      if (message === undefined)
        throw new UserError(`The command was accepted, but no response came in ${timeoutMs / 1000} s`);
      const status = Number(message.properties.status);
      print(printable(`${status} ${message.body ?? ''}`.trimEnd()), messageData(replyTo, message));
      if (status >= FIRST_ERROR_STATUS) throw new UserError(`The device answered with status ${status}`);
    });
  },
});

/** A tenant's own login on RabbitMQ is refused the queue, and has an exchange in its place. */
async function send(client: AmqpClient, tenantId: string, command: Uint8Array): Promise<Failure | undefined> {
  function sendTo(endpoint: string): Promise<Failure | undefined> {
    const sendQueues = new SendQueues(client, { creditTimeoutMs: CREDIT_TIMEOUT_MS, idleTimeoutMs: 0, maxLinks: 1 });
    return sendQueues.send(`${endpoint}/${tenantId}`, command).finally(() => sendQueues.close());
  }
  const refusal = await sendTo('command');
  const isForbidden = refusal?.reason === 'link-refused' && refusal.detail.includes('amqp:unauthorized-access');
  if (!isForbidden || !client.scheme?.startsWith('rabbitmq')) return refusal;
  const second = await sendTo(COMMAND_EXCHANGE);
  return second?.reason === 'link-refused' ? { ...second, detail: `${refusal.detail}, and ${second.detail}` } : second;
}

async function readPayload(operand: string | undefined, file: string | undefined): Promise<Buffer> {
  if (operand !== undefined && file !== undefined) throw new UsageError('Give either a payload or --file, not both');
  try {
    if ((file ?? operand) === STANDARD_INPUT) return await buffer(process.stdin);
    return file === undefined ? Buffer.from(operand ?? '') : await readFile(file);
  } catch (error) {
    throw new UserError(`Cannot read the payload: ${messageOf(error)}`);
  }
}

function take(delivery: Delivery, onResponse: (message: ReceivedMessage) => void): void {
  delivery.settle(ACCEPTED);
  const message = decodeMessage(delivery.bytes);
  if (message !== undefined) onResponse(message);
}

function explain({ reason, detail }: Failure, deviceId: string, tenantId: string): string {
  if (reason === 'network-unavailable' || reason === 'outcome-timeout') {
    return printable(`The command may or may not have been delivered: ${detail}`);
  }
  if (deviceId.includes(',')) return `Not delivered to ${deviceId} of ${tenantId}. Several devices need --queue`;
  const absent = `Not delivered: ${deviceId} of ${tenantId} is unknown, or not subscribed to this command`;
  if (reason === 'message-released') return `${absent}. Or it was sent the command, and did not acknowledge it`;
  return reason === 'no-credit' ? absent : printable(`Not delivered: ${detail}`);
}
