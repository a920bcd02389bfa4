import { listenRhea, readRequest, sendReply } from '../../support/rhea-server.ts';

/** Stands in for Hono's Command Router. It writes each command to the instance that last registered its client. */
export async function startKafkaRouter(t, client, ledger) {
  const server = await listenRhea(t);
  const topics = new Map();
  const waiting = [];
  let isWriting = false;

  server.container.on('message', (context) => {
    const { tenantId, subject, properties } = readRequest(context);
    if (subject === 'register-command-consumer') {
      router.newestTopic = `hono.command_internal.${properties.adapter_instance_id}`;
      topics.set(`${properties.device_id}@${tenantId}`, router.newestTopic);
    }
    sendReply(context, { status: 204 });
  });

  /** One write at a time, since the adapter skips a command whose offset is lower than one that it has seen. */
  async function write() {
    isWriting = true;
    while (waiting.length > 0) {
      for (const [topic, commands] of Map.groupBy(waiting.splice(0), ({ topic }) => topic)) {
        await client.write(topic, commands.map(recordOf));
        for (const { number } of commands) ledger.commandSettled(number, 'accepted');
      }
    }
    isWriting = false;
  }

  const router = {
    port: server.port,
    newestTopic: undefined,
    sendCommand(device, { deviceId }) {
      const topic = topics.get(device.name);
      if (topic === undefined) return;
      // Each wants a response, because the failure of a one-way command is not reported.
      const number = ledger.commandSent(device, { deviceId, replyTo: `command_response/${device.tenantId}` });
      waiting.push({ topic, number, device, deviceId });
      if (!isWriting) void write();
    },
  };
  return router;
}

function recordOf({ number, device, deviceId }) {
  const headers = {
    ...{ tenant_id: device.tenantId, device_id: deviceId, subject: 'count' },
    ...{
      'response-required': 'true',
      'correlation-id': `${number}`,
      'orig-partition': '0',
      'orig-offset': `${number}`,
    },
    ...(deviceId !== device.id && { via: device.id }),
  };
  const bytes = Object.entries(headers).map((pair) => pair.map((text) => Buffer.from(text)));
  return { key: Buffer.from(deviceId), value: Buffer.from(`${number}`), headers: new Map(bytes) };
}
