// The sandbox as users embed it in their own tests, through the package's API.
import { once } from 'node:events';
import { connect } from 'node:net';
import { generate, parser } from 'mqtt-packet';
import { startSandbox } from '../../dist/src/index.js';
import { until } from './until.ts';

export const SENSOR = { username: 'sensor1@DEFAULT_TENANT', password: 'hono-secret' };
export const GATEWAY = { username: 'gw@DEFAULT_TENANT', password: 'gw-secret' };

const PATIENT = { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: '20s', HONO_MQTT_COMMAND_ACK_TIMEOUT: '20s' };

export function startEmbedded(env = {}, options = {}) {
  return startSandbox({ ...options, env: { MOORING_LOG_LEVEL: 'silent', ...PATIENT, ...env } });
}

/** A client that shows every packet. `next()` gives the next one, or 'closed'. */
export async function connectByPackets(t, port, fields) {
  const { protocolVersion = 4 } = fields;
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  t.teardown(() => socket.destroy());
  const arrived = [];
  const reader = parser({ protocolVersion }).on('packet', (packet) => arrived.push(packet));
  socket.on('data', (bytes) => reader.parse(bytes)).on('close', () => arrived.push('closed'));
  await once(socket, 'connect');
  const send = (...packets) =>
    socket.write(Buffer.concat(packets.map((packet) => generate(packet, { protocolVersion }))));
  const next = () => until(() => arrived.shift());
  send({ cmd: 'connect', clientId: '', clean: true, ...fields });
  return {
    connack: await next(),
    send,
    next,
    subscribe(topic, qos = 0, properties = undefined) {
      send({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic, qos }], properties });
      return next();
    },
    /** The next packet after a PINGREQ: PINGRESP shows that nothing else was due. */
    ping() {
      send({ cmd: 'pingreq' });
      return next();
    },
  };
}

export function publish(topic, messageId, more = {}) {
  return { cmd: 'publish', topic, messageId, qos: messageId ? 1 : 0, payload: 'x', ...more };
}
