import { once } from 'node:events';
import mqtt from 'mqtt';
import packets from 'mqtt-packet';
import { openSocket } from './sockets.ts';
import { until } from './until.ts';

export const PASSWORD = 'secret';

/** A device on MQTT.js; anonymous without a `deviceId`. With `silent` it never acknowledges a command. */
export async function connectDevice(t, port, tenantId, deviceId, { silent, ...options } = {}) {
  const login = deviceId && { username: `${deviceId}@${tenantId}`, password: PASSWORD };
  const client = await mqtt.connectAsync({ host: '127.0.0.1', port, reconnectPeriod: 0, ...login, ...options });
  client.on('error', () => {});
  t.teardown(() => client.end(true));
  const closed = new Promise((resolve) => client.once('close', resolve));
  const received = [];
  client.on('message', (topic, payload, { qos, retain, properties }) =>
    received.push({ topic, payload: payload.toString(), qos, retain, properties }),
  );
  if (silent) client.handleMessage = () => {};
  let taken = 0;

  return {
    client,
    closed,
    received,
    /** Resolves to the SUBACK code. */
    subscribe: (filter, qos) =>
      new Promise((resolve) => {
        client.subscribe(filter, { qos }, (error, _grants, suback) => resolve((suback ?? error.packet)?.granted[0]));
      }),
    /** Resolves on the PUBACK, or when the connection closes. */
    publish: (topic, payload = 'x') => Promise.race([client.publishAsync(topic, payload, { qos: 1 }), closed]),
    async next() {
      const index = taken++;
      return until(() => received[index]);
    },
    /** Ends the connection without a DISCONNECT. */
    vanish: () => once(client.stream.destroy(), 'close'),
  };
}

/** A bare socket, for what no client library would send. `send` takes bytes and mqtt-packet objects, in one write. */
export async function connectRaw(t, port, protocolVersion = 4, transport = {}) {
  const socket = await openSocket(t, port, transport);
  const closed = new Promise((resolve) => socket.once('close', resolve));
  const received = [];
  const parser = packets.parser({ protocolVersion }).on('packet', (packet) => received.push(packet));
  socket.on('data', (chunk) => parser.parse(chunk));
  const encode = (item) => (item.cmd ? packets.generate(item, { protocolVersion }) : Buffer.from(item));
  const send = (...items) => socket.write(Buffer.concat(items.map(encode)));
  let taken = 0;

  /** Resolves to the next packet, or to `{cmd: 'closed'}`. */
  function next() {
    const index = taken++;
    return until(() => received[index] ?? (socket.closed && { cmd: 'closed' }));
  }

  /** Resolves to the CONNACK. */
  function logIn(tenantId, deviceId, fields) {
    const login = { username: `${deviceId}@${tenantId}`, password: Buffer.from(PASSWORD) };
    const protocolId = protocolVersion === 3 ? 'MQIsdp' : 'MQTT';
    send({ cmd: 'connect', protocolId, protocolVersion, clientId: deviceId, ...login, ...fields });
    return next();
  }
  return { socket, closed, received, send, next, logIn };
}
