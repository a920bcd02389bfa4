// Devices of other tenants that log in properly and then misbehave. Nobody consumes an address with `unconsumed` in it.
import { setTimeout as sleep } from 'node:timers/promises';
import { generate } from 'mqtt-packet';
import { logIn, repeatedly, times, withClients } from './clients.ts';

const RESPONSES = 4500;
/** A connection may have only 1,024 messages without an outcome. */
const RESPONSES_PER_CONNECTION = 900;

const publish = (topic, payload = 'x') => ({ cmd: 'publish', topic, payload });
const subscribe = (topic) => ({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic, qos: 0 }] });
const repeated = (packet, count) => Buffer.concat(Array(count).fill(generate(packet)));
const lasting = (random) => sleep(random.between(1500, 2500));

export const BAD_CLIENTS = {
  'many-reply-ids': (scene, random) =>
    withClients(scene, async (open) => {
      const { id } = scene.registry.addTenant('responder');
      const clients = await Promise.all(times(RESPONSES / RESPONSES_PER_CONNECTION, () => logIn(open, id)));
      for (const [at, { send }] of clients.entries()) {
        const response = (count) => publish(`command///res/001xunconsumed-${at}-${count}/200/?on-error=ignore`);
        send(...times(RESPONSES_PER_CONNECTION, response));
      }
      await lasting(random);
      // Otherwise the responses would hold their links into the next step.
      for (const link of scene.broker.server.links)
        if (link.address.startsWith(`command_response/${id}/`)) link.close();
    }),

  'no-credit': (scene, random) =>
    withClients(scene, async (open) => {
      const { id } = scene.registry.addTenant('unconsumed');
      const burst = repeated(publish('t/?on-error=ignore', Buffer.alloc(2000)), 1500);
      for (const { socket } of await Promise.all(times(8, () => logIn(open, id)))) socket.write(burst);
      await lasting(random);
    }),

  'never-reads': (scene, random) =>
    withClients(scene, async (open) => {
      const { socket, send } = await logIn(open, scene.registry.addTenant('deaf').id);
      socket.pause();
      // Each refused message earns a longer error report, and together they overfill the socket's buffers.
      const refused = publish(`unknown/?correlation-id=${'x'.repeat(1000)}`);
      send(subscribe('error///#'), repeated(refused, 8000), repeated({ cmd: 'pingreq' }, 50_000));
      await lasting(random);
    }),

  'oversized-device-id': (scene, random) => {
    const { id } = scene.registry.addTenant('gateway');
    return withClients(scene, async (open) => {
      const { send } = await logIn(open, id);
      const topicOf = (count) => `t//${'x'.repeat(3000)}${count}/?on-error=ignore`;
      await repeatedly(random, { clients: 1, pauseMs: 20 }, (count) => send(publish(topicOf(count))));
    });
  },

  'reconnect-loop'(scene, random) {
    const { id } = scene.registry.addTenant('restless');
    return repeatedly(random, { clients: 8, pauseMs: 25 }, () =>
      withClients(scene, async (open) => {
        const { send, next } = await logIn(open, id);
        send(subscribe('command///req/#'), publish('t'));
        // The others vanish with their SUBSCRIBE in progress.
        if (random.chance(0.5)) await next();
      }),
    );
  },
};
