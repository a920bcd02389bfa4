import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import rhea from 'rhea';
import { connectBare } from './bare-amqp.ts';
import { until } from './until.ts';

export const ACCEPTED = { kind: 'accepted', condition: undefined };
export const RELEASED = { kind: 'released', condition: undefined };
const AMPLE_CREDIT = 100_000;

/** One tenant's application, on plain rhea. */
export async function connectApplication(t, { port, login, addressOf = (address) => address }, tenantId) {
  const amqp = await connectBare(t, port, login);
  const receive = (address, options) => amqp.receiver(addressOf(address), { credit: AMPLE_CREDIT, ...options });
  const replyTo = `command_response/${tenantId}/app`;
  const [events, telemetry, responses, commands] = await Promise.all([
    receive(`event/${tenantId}`),
    receive(`telemetry/${tenantId}`),
    receive(replyTo),
    amqp.sender(addressOf(`command/${tenantId}`)),
  ]);
  const messagesOf = ({ received }) => received.map(({ message }) => message);
  const build = (deviceId, fields) => ({
    to: `command/${tenantId}/${deviceId}`,
    subject: 'set',
    message_id: randomUUID(),
    body: rhea.message.data_section(Buffer.from('on')),
    ...fields,
  });
  const ttds = (deviceId) =>
    messagesOf(events)
      .map(({ application_properties }) => application_properties)
      .filter(({ device_id, ttd }) => device_id === deviceId && ttd !== undefined)
      .map(({ ttd }) => ttd);

  return {
    leave: () => {
      amqp.connection.close();
      return once(amqp.connection, 'connection_close');
    },
    receive,
    ttds,
    events: () => messagesOf(events),
    telemetry: () => messagesOf(telemetry),
    command: (deviceId, fields) => commands.send(build(deviceId, fields)),
    /** Sends one command for each body, in order and without waiting for outcomes in between. */
    async commands(deviceId, bodies) {
      const outcomes = [];
      for (const body of bodies) {
        await until(() => commands.link.sendable());
        outcomes.push(commands.send(build(deviceId, { body })));
        await nextTurn();
      }
      return Promise.all(outcomes);
    },
    request: (deviceId, id, fields) => commands.send(build(deviceId, { message_id: id, reply_to: replyTo, ...fields })),
    /** Sends a command straight to an address that applications do not normally use. */
    commandTo: async (address, deviceId, fields) =>
      (await amqp.sender(addressOf(address))).send(build(deviceId, fields)),
    response: (id) => until(() => messagesOf(responses).find(({ correlation_id }) => correlation_id === id)),
    /** Resolves to the device's notifications once there are that many. */
    announced: (deviceId, count = 1) => until(() => ttds(deviceId).length >= count && ttds(deviceId)),
  };
}
