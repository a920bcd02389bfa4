import { brokerWarning } from '../../amqp/broker-warning.ts';
import { AmqpClient } from '../../amqp/client.ts';
import type { SendPolicy } from '../../amqp/send-queue.ts';
import { SendQueues } from '../../amqp/send-queues.ts';
import type { PeerSettings } from '../../config/settings.ts';
import { tenantIdleMs } from '../../config/settings.ts';
import { serveBatches } from '../../mailboxes/network/batch-server.ts';
import type { Actor, ActorContext } from '../../runtime/actor.ts';

const MAX_TENANT_LINKS = 32_768;
/** Devices choose the addresses of responses, so those have a smaller budget of their own. */
const MAX_RESPONSE_LINKS = 4096;
const RESPONSE_IDLE_MS = 5000;

/** Owns the AMQP senders for telemetry, events and command responses. */
export function createDownstreamActor({ settings, log, setReady }: ActorContext): Actor {
  const { peers, dialect } = settings;
  const messagingPeer = peers.messaging as PeerSettings;
  const responsePeer = dialect === 'hono2' ? messagingPeer : (peers.command ?? messagingPeer);
  const messaging = new AmqpClient('messaging', messagingPeer, log);
  // Some brokers answer an address that they dislike by closing the connection, and devices choose these.
  const responding = new AmqpClient('responses', responsePeer, log);
  const clients = [messaging, responding];
  for (const { whenUp, whenDown } of clients) {
    for (const listeners of [whenUp, whenDown]) listeners.add(() => setReady(clients.every(({ up }) => up)));
  }

  messaging.whenUp.add(function warnOnce(): void {
    messaging.whenUp.delete(warnOnce);
    const warning = brokerWarning(messaging);
    if (warning !== undefined) log.warn(warning);
  });

  const messages = new SendQueues(messaging, {
    ...throughOutages(messagingPeer),
    idleTimeoutMs: tenantIdleMs(settings),
    maxLinks: MAX_TENANT_LINKS,
  });
  const responses = new SendQueues(responding, {
    ...throughOutages(responsePeer),
    idleTimeoutMs: RESPONSE_IDLE_MS,
    maxLinks: MAX_RESPONSE_LINKS,
  });

  const queuesFor = (address: string): SendQueues => (address.startsWith('command_response/') ? responses : messages);

  return {
    connect(_peer, _channel, port) {
      serveBatches(port, (address) => queuesFor(address).get(address));
    },
    status: () => ({
      mailboxDepth: messages.depth + responses.depth,
      peers: clients.map((client) => client.status()),
      links: [...messages.status(), ...responses.status()],
    }),
    async stop() {
      messages.close();
      responses.close();
      await Promise.all(clients.map((client) => client.close()));
    },
  };
}

/** A device would send a failed message again anyway, but only after a reconnect, and a whole fleet at once. */
function throughOutages({ sendTimeoutMs, firstCreditTimeoutMs }: PeerSettings): SendPolicy {
  return { creditTimeoutMs: sendTimeoutMs, firstCreditTimeoutMs, resends: true };
}
