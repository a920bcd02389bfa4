import { once } from 'node:events';
import { pino } from 'pino';
import rhea from 'rhea';
import { AmqpClient } from '../../src/amqp/client.ts';
import { encodeMessage } from '../../src/amqp/message.ts';
import { SendQueues } from '../../src/amqp/send-queues.ts';

export const MESSAGE = encodeMessage({ body: Buffer.from('x') });

export function connectClient(t, port, overrides = {}, policy = {}) {
  const settings = {
    host: '127.0.0.1',
    port,
    containerName: 'test',
    connectTimeoutMs: 5000,
    idleTimeoutMs: 16_000,
    reconnect: { attempts: -1, minDelayMs: 0, maxDelayMs: 50, delayIncrementMs: 10 },
    linkTimeoutMs: 5000,
    initialCredits: 200,
    sendTimeoutMs: 20_000,
    firstCreditTimeoutMs: 20_000,
    requestTimeoutMs: 20_000,
    maxFrameSize: 65_536,
    maxMessageSize: 1 << 20,
    ...overrides,
  };
  const client = new AmqpClient('test', settings, pino({ level: 'silent' }));
  const sendQueues = new SendQueues(client, { creditTimeoutMs: 20_000, idleTimeoutMs: 0, maxLinks: 16, ...policy });
  t.teardown(async () => {
    sendQueues.close();
    await client.close();
  });
  return { client, sendQueues };
}

/** A plain rhea server, and one of our clients connected to it. */
export async function startPeer(t, options = {}, clientSettings = {}) {
  const peer = rhea.create_container();
  peer.on('receiver_open', ({ receiver }) => receiver.set_target(receiver.target));
  peer.on('sender_open', ({ sender }) => sender.set_source(sender.source));
  for (const event of ['disconnected', 'connection_close']) peer.on(event, () => {});
  const server = peer.listen({ host: '127.0.0.1', port: 0, ...options });
  t.teardown(() => server.close());
  await once(server, 'listening');
  return { peer, server, ...connectClient(t, server.address().port, clientSettings) };
}
