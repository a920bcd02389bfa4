// The sandbox as users embed it in their own tests, through the package's API.
import { startSandbox } from '../../dist/src/index.js';
import { peerSettings, registrySettings } from './adapter.ts';
import { connectRaw } from './device.ts';

export const SENSOR = { username: 'sensor1@DEFAULT_TENANT', password: 'hono-secret' };
export const GATEWAY = { username: 'gw@DEFAULT_TENANT', password: 'gw-secret' };

const PATIENT = { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: '20s', HONO_MQTT_COMMAND_ACK_TIMEOUT: '20s' };

export function startEmbedded(env = {}, options = {}) {
  return startSandbox({ ...options, env: { MOORING_LOG_LEVEL: 'silent', ...PATIENT, ...env } });
}

/** The settings for another adapter to use the sandbox's network and registry. */
export function sandboxAsPeers({ ports }) {
  return { ...peerSettings('MESSAGING', ports.amqp), ...registrySettings(ports.registry) };
}

/** A raw client that has sent its CONNECT, with shorthands. */
export async function connectByPackets(t, port, fields) {
  const { send, next } = await connectRaw(t, port, fields.protocolVersion);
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
