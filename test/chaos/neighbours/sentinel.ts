import { connectRaw } from '../../support/device.ts';
import { logIn } from './clients.ts';

const CONNECTIONS = 4;

/**
 * A device, alone in its tenant, with connections on both shards. The adapter gives a socket to the shard that has the
 * fewest, so this holds only while no other client comes or goes.
 */
export async function connectSentinel({ t, adapter, registry, broker, notifier, ledger, expect }) {
  const tenant = registry.addTenant('sentinel');
  const clients = [];
  while (clients.length < CONNECTIONS) clients.push(await logIn(() => connectRaw(t, adapter.ports.mqtt), tenant.id));
  clients[0].send({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'command///req/#', qos: 0 }] });
  await clients[0].next();
  const isSubscribed = () => broker.consumers(`control/${tenant.id}/`).length > 0;

  return {
    clients,
    /**
     * Deletes the sentinel by a notification about a `tenant` or a `device`, and resolves to whether that took effect
     * on both shards and, as its control link shows, in the command actor. If so, all earlier ones have arrived too.
     */
    async confirmArrival(kind) {
      if (clients.some(({ socket }) => socket.closed) || !isSubscribed()) {
        return ledger.violated('a well-behaved device was disconnected', `d@${tenant.id}`);
      }
      tenant.alter = () => ({ status: 404 });
      if (kind === 'tenant') notifier.tenantChanged(tenant.id, 'DELETE');
      else notifier.deviceChanged(tenant.id, 'd', 'DELETE');
      const isGone = () => clients.every(({ socket }) => socket.closed) && !isSubscribed();
      return expect('a notification had no effect', isGone, tenant.id);
    },
  };
}
