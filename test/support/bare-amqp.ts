import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import rhea from 'rhea';
import { until } from './until.ts';

/** A plain rhea client for the bundled network and registry, with credit and outcomes left to the test. */
export async function connectBare(t, port, login = {}) {
  const connection = rhea.create_container().connect({ host: '127.0.0.1', port, reconnect: false, ...login });
  const ended = new Promise((resolve) => connection.on('disconnected', resolve));
  connection.on('connection_error', () => {}).on('error', () => {});
  // rhea does not notice a socket that is destroyed, and would keep its heartbeat timer.
  connection.socket.once('close', () => connection.eof());
  t.teardown(() => connection.socket.destroy());
  await Promise.race([once(connection, 'connection_open'), ended.then(() => Promise.reject(new Error('refused')))]);

  async function attached(link, role) {
    link.on(`${role}_error`, () => {});
    await once(link, `${role}_open`);
    return link;
  }

  async function sender(address) {
    const link = await attached(connection.open_sender(address), 'sender');
    const outcomes = new Map();
    for (const kind of ['accepted', 'rejected', 'released']) {
      link.on(kind, ({ delivery }) =>
        outcomes.get(delivery)({ kind, condition: delivery.remote_state.error?.condition }),
      );
    }
    async function send(message) {
      await until(() => link.sendable());
      return new Promise((resolve) => outcomes.set(link.send(message), resolve));
    }
    return { link, send };
  }

  async function receiver(address, { credit = 100, autoaccept = true } = {}) {
    const link = connection.open_receiver({ source: address, credit_window: 0, autoaccept });
    const received = [];
    link.on('message', ({ message, delivery }) => received.push({ message, delivery }));
    if (credit > 0) link.add_credit(credit);
    await attached(link, 'receiver');
    return { link, received, bodies: () => received.map(({ message }) => message.body) };
  }

  /** Hono's request-response pattern. Resolves with a function that makes one call. */
  async function api(target) {
    const replyTo = `${target}/${randomUUID()}`;
    const { received } = await receiver(replyTo, { credit: 1000 });
    const { send } = await sender(target);
    return async (subject, properties, json) => {
      const id = randomUUID();
      const body = json === undefined ? undefined : rhea.message.data_section(Buffer.from(JSON.stringify(json)));
      await send({ message_id: id, reply_to: replyTo, subject, application_properties: properties, body });
      const { message } = await until(() => received.find((one) => one.message.correlation_id === id));
      const content = message.body?.content;
      return { ...message.application_properties, body: content && JSON.parse(content) };
    };
  }

  /** Resolves when the peer has handled all that was sent before, and we all that it answered. */
  const roundTrip = () => attached(connection.open_sender('round-trip'), 'sender');

  return { connection, sender, receiver, api, roundTrip };
}
