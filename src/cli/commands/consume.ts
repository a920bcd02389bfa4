import type { Delivery } from '../../amqp/incoming-delivery.ts';
import { decodeMessage } from '../../amqp/message.ts';
import { messageData, messageText } from '../../amqp/message-line.ts';
import { ACCEPTED, RELEASED, rejected } from '../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../amqp/reopening-receiver.ts';
import { UserError } from '../../util/user-error.ts';
import { APPLICATION_FLAGS, type Application, asApplication } from '../application.ts';
import { defineCommand, UsageError, wholeNumber } from '../command.ts';
import { stopRequested } from '../stop-signal.ts';

const KINDS = ['telemetry', 'event'];
const MAX_LOSSES_AT_START = 3;

export default defineCommand({
  help: `Print a tenant's telemetry and events as they arrive
It is a real consumer: what it prints is accepted, and another application may not get it.
With a read-only token it gets only copies.
It waits for a network that is not there, at the start or later.`,
  flags: {
    ...APPLICATION_FLAGS,
    only: { value: '<kind>', help: 'Just telemetry, or just event' },
    count: { value: '<n>', help: 'Stop after this many messages' },
  },
  takesSettings: true,
  async run(invocation) {
    const { only, count } = invocation.flags;
    if (only !== undefined && !KINDS.includes(only)) throw new UsageError('--only must be telemetry or event');
    let wanted = count === undefined ? Number.POSITIVE_INFINITY : wholeNumber('count', count, 1, 2 ** 31);
    const done = Promise.withResolvers<void>();
    // Nothing more may be accepted once nobody reads it.
    process.stdout.once('error', () => {
      wanted = 0;
      done.resolve();
    });

    function take(address: string, delivery: Delivery): void {
      const message = decodeMessage(delivery.bytes);
      if (message === undefined) delivery.settle(rejected('amqp:decode-error'));
      else if (wanted <= 0) delivery.settle(RELEASED);
      else {
        invocation.print(messageText(address, message), messageData(address, message));
        const isLast = --wanted === 0;
        // The callback runs when the line is out, so a slow reader slows the network instead of filling memory.
        process.stdout.write('', (error) => {
          delivery.settle(error ? RELEASED : ACCEPTED);
          if (isLast) done.resolve();
        });
      }
    }

    await asApplication(invocation, async (application, tenantId) => {
      const receivers = (only ? [only] : KINDS)
        .map((kind) => `${kind}/${tenantId}`)
        .map((address) => new ReopeningReceiver(application.client, address, (delivery) => take(address, delivery)));
      try {
        await Promise.race([keepConsuming(application, receivers), done.promise, stopRequested()]);
      } finally {
        for (const receiver of receivers) receiver.close();
      }
    });
  },
});

/** Says when messages can and cannot arrive. Only a refusal at the start is an error. */
async function keepConsuming(application: Application, receivers: readonly ReopeningReceiver[]): Promise<void> {
  let [hasConsumed, lossesAtStart] = [false, 0];
  while (!application.isClosed) {
    await application.connected();
    const lost = application.lost();
    const refusal = (await Promise.all(receivers.map((receiver) => receiver.attached()))).find(Boolean);
    if (application.isClosed) return;
    if (refusal === undefined) {
      hasConsumed = true;
      application.say(`Consuming ${receivers.map(({ address }) => address).join(' and ')}`);
    } else if (hasConsumed) application.say(`Cannot consume yet: ${refusal.detail}`);
    // Some brokers refuse an address by closing the connection.
    else if (refusal.reason !== 'network-unavailable' || ++lossesAtStart === MAX_LOSSES_AT_START) {
      throw new UserError(`Cannot consume: ${refusal.detail}`);
    }
    await lost;
    if (!application.isClosed) application.say('The connection was lost');
  }
}
