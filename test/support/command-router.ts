// A stand-in for Hono's Command Router, on plain rhea and sharing no code with the adapter.
import rhea from 'rhea';
import { connectBare } from './bare-amqp.ts';
import { listenRhea, readRequest, sendReply, settler } from './rhea-server.ts';

/**
 * Serves `cmd_router/<tenant>`, and routes commands on the AMQP network at `networkPort`. `gatewaysOf(tenantId,
 * deviceId)` stands for the registry. `requests` records each request; `refuse` may answer one with another status.
 * With `isOld` it is Hono 1.5's: it sends no `ttd`, and knows neither the batched last gateways nor the reminder.
 */
export async function startCommandRouter(t, networkPort, gatewaysOf, { isOld = false } = {}) {
  const network = await connectBare(t, networkPort);
  const senders = new Map();
  const consumed = new Map();
  const instances = new Map();
  const lastGateways = new Map();
  const router = Object.assign(await listenRhea(t), { requests: [], refuse: () => undefined });
  const settle = settler();

  async function send(address, message) {
    if (!senders.has(address)) senders.set(address, network.sender(address));
    return (await senders.get(address)).send(message);
  }

  /** The device's own registration first, then its last gateway's, then any gateway's. */
  function targetOf(tenantId, deviceId) {
    const gateways = gatewaysOf(tenantId, deviceId);
    const last = gateways.filter((id) => id === lastGateways.get(`${tenantId}/${deviceId}`));
    const id = [deviceId, ...last, ...gateways].find((candidate) => instances.has(`${tenantId}/${candidate}`));
    return id && { instance: instances.get(`${tenantId}/${id}`), via: id === deviceId ? undefined : id };
  }

  async function route(tenantId, { message, delivery }) {
    const target = targetOf(tenantId, message.to.split('/')[2]);
    const { kind, condition } = target
      ? await send(`command_internal/${target.instance}`, {
          ...message,
          correlation_id: message.correlation_id ?? message.message_id,
          application_properties: { ...message.application_properties, ...(target.via && { via: target.via }) },
        })
      : { kind: 'released' };
    settle(delivery, kind, condition);
  }

  async function consume(tenantId) {
    const { link } = await network.receiver(`command/${tenantId}`, { credit: 100_000, autoaccept: false });
    link.on('message', (context) => route(tenantId, context));
  }

  async function announce(tenantId, { device_id, adapter_instance_id, send_event }, ttd) {
    if (isOld || !send_event) return;
    const application_properties = { device_id, orig_adapter: adapter_instance_id, ttd: rhea.types.wrap_int(ttd) };
    const content_type = 'application/vnd.eclipse-hono-empty-notification';
    await send(`event/${tenantId}`, { durable: true, content_type, application_properties });
  }

  const operations = {
    async 'register-command-consumer'({ tenantId, properties }) {
      if (!consumed.has(tenantId)) consumed.set(tenantId, consume(tenantId));
      await consumed.get(tenantId);
      instances.set(`${tenantId}/${properties.device_id}`, properties.adapter_instance_id);
      await announce(tenantId, properties, -1);
      return 204;
    },
    async 'unregister-command-consumer'({ tenantId, properties }) {
      const key = `${tenantId}/${properties.device_id}`;
      if (instances.get(key) !== properties.adapter_instance_id) return 412;
      instances.delete(key);
      await announce(tenantId, properties, 0);
      return 204;
    },
    'set-last-known-gw'({ tenantId, properties: { device_id, gateway_id }, body }) {
      if (!(device_id && gateway_id) && (isOld || !body)) return 400;
      const pairs = device_id ? [[device_id, gateway_id]] : Object.entries(body);
      for (const [deviceId, gatewayId] of pairs) lastGateways.set(`${tenantId}/${deviceId}`, gatewayId);
      return 204;
    },
    'enable-command-routing': ({ body }) => (!isOld && Array.isArray(body) ? 204 : 400),
  };

  router.container.on('message', async (context) => {
    const request = readRequest(context);
    request.status = router.refuse(request) ?? (await operations[request.subject]?.(request)) ?? 400;
    router.requests.push(request);
    sendReply(context, { status: request.status });
  });
  return router;
}
