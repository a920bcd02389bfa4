// The three ways of routing, and a device whose every packet the test decides.
import { peerSettings } from './adapter.ts';
import { connectRaw } from './device.ts';
import { listenRhea, readRequest, sendReply } from './rhea-server.ts';
import { until } from './until.ts';

export const WAYS = ['control links', 'instance entries', 'Command Router'];

/**
 * Starts adapters that route in this way. `send(app, deviceId, fields)` sends a command as its application does, or
 * as a Command Router would pass it on.
 */
export async function startWay(owner, site, way, count, settings) {
  const instances = new Map();
  const own = { MOORING_PROFILE: way === 'instance entries' ? 'hono1.2' : undefined };
  if (way === 'Command Router') {
    const router = await listenRhea(owner);
    router.container.on('message', (context) => {
      const { tenantId, subject, properties } = readRequest(context);
      if (subject === 'register-command-consumer') {
        instances.set(`${tenantId}/${properties.device_id}`, properties.adapter_instance_id);
      }
      sendReply(context, { status: 204 });
    });
    Object.assign(own, site.without('DEVICECONNECTION'), peerSettings('COMMANDROUTER', router.port));
  }
  const adapters = await Promise.all(Array.from({ length: count }, () => site.adapter({ ...own, ...settings }, owner)));
  function send(app, deviceId, fields) {
    const instance = instances.get(`${app.id}/${deviceId}`);
    return instance ? app.commandTo(`command_internal/${instance}`, deviceId, fields) : app.command(deviceId, fields);
  }
  return { adapters, send };
}

/** It acknowledges nothing by itself. With `subscribes: false` it only logs in. */
export async function manualDevice(t, adapter, tenantId, deviceId, { properties, subscribes = true } = {}) {
  const raw = await connectRaw(t, adapter.ports.mqtt, properties ? 5 : 4);
  const seen = (cmd) => raw.received.filter((packet) => packet.cmd === cmd);
  async function ask(packet, answer) {
    const before = seen(answer).length;
    raw.send(packet);
    await until(() => seen(answer).length > before);
  }
  const device = {
    ...raw,
    subscribe: (topic = 'c///q/#') =>
      ask({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic, qos: 1 }] }, 'suback'),
    command: (index = 0) => until(() => seen('publish')[index]),
    payloads: () => seen('publish').map(({ payload }) => `${payload}`),
    /** Resolves when the adapter has read the PUBACK. */
    acknowledge({ messageId }, reasonCode) {
      raw.send({ cmd: 'puback', messageId, reasonCode });
      return ask({ cmd: 'pingreq' }, 'pingresp');
    },
    respond({ topic }) {
      const response = `c///s/${topic.split('/')[4]}/200`;
      return ask({ cmd: 'publish', topic: response, payload: 'done', qos: 1, messageId: 9 }, 'puback');
    },
  };
  // Client ids differ, so that a device's older connection stays open as one that has gone silent does.
  await raw.logIn(tenantId, deviceId, { clientId: `${deviceId}-${raw.socket.localPort}`, keepalive: 0, properties });
  if (subscribes) await device.subscribe();
  return device;
}
