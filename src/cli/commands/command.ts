import { randomUUID } from 'node:crypto';
import type { AmqpClient } from '../../amqp/client.ts';
import { decodeMessage, encodeMessage, type ReceivedMessage } from '../../amqp/message.ts';
import { messageData } from '../../amqp/message-line.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { SendQueues } from '../../amqp/send-queues.ts';
import type { Failure } from '../../hono/failure.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { within } from '../../util/within.ts';
import { APPLICATION_FLAGS, asApplication } from '../application.ts';
import { defineCommand, wholeNumber } from '../command.ts';

const CREDIT_TIMEOUT_MS = 2000;
const FIRST_ERROR_STATUS = 400;

export default defineCommand({
  operands: '<device> <name> [payload]',
  help: `Send a command to a device and print its response
It fails if the command is not delivered, is not answered in time, or is answered with an error status.`,
  flags: {
    ...APPLICATION_FLAGS,
    'one-way': { help: 'Expect no response' },
    'content-type': { value: '<type>', help: "The payload's type" },
    timeout: { value: '<seconds>', help: 'For the delivery, and again for the response. Default: 10' },
  },
  takesSettings: true,
  async run(invocation) {
    const { flags, operands, print } = invocation;
    const [deviceId, subject, payload = ''] = operands;
    const timeoutMs = 1000 * wholeNumber('timeout', flags.timeout ?? '10', 1, 86_400);
    const settings = [`--hono.messaging.sendMessageTimeout=${timeoutMs}`, ...invocation.settings];
    await asApplication({ ...invocation, settings }, async (client, tenantId) => {
      const messageId = randomUUID();
      const replyTo = flags['one-way'] ? undefined : `command_response/${tenantId}/${randomUUID()}`;
      const response = Promise.withResolvers<ReceivedMessage>();
      if (replyTo !== undefined) await listenForResponse(client, replyTo, response.resolve);

      const to = `command/${tenantId}/${deviceId}`;
      const content = { contentType: flags['content-type'], body: Buffer.from(payload) };
      const sendQueues = new SendQueues(client, { creditTimeoutMs: CREDIT_TIMEOUT_MS, idleTimeoutMs: 0, maxLinks: 1 });
      const command = encodeMessage({
        messageId,
        to,
        subject,
        replyTo,
        ttlMs: timeoutMs,
        creationTime: Date.now(),
        ...content,
      });
      const refusal = await sendQueues.send(`command/${tenantId}`, command);
      sendQueues.close();
      if (refusal !== undefined) throw new UserError(explain(refusal, `${deviceId} of ${tenantId}`));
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

async function listenForResponse(
  client: AmqpClient,
  address: string,
  onResponse: (message: ReceivedMessage) => void,
): Promise<void> {
  const receiver = client.openReceiver(address, (delivery) => {
    delivery.settle(ACCEPTED);
    const message = decodeMessage(delivery.bytes);
    if (message !== undefined) onResponse(message);
  });
  const refusal = receiver ? await receiver.attached : client.unavailable();
  if (refusal !== undefined) throw new UserError(`Cannot receive the response: ${refusal.detail}`);
}

function explain({ reason, detail }: Failure, device: string): string {
  const isAbsent = reason === 'no-credit' || reason === 'message-released';
  return isAbsent
    ? `Not delivered: ${device} is unknown, or not subscribed to this command`
    : printable(`Not delivered: ${detail}`);
}
