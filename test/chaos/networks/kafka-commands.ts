/** Returns the function by which an application sends a command: it writes to the tenant's topic, for the router. */
export function commandSender(client, ledger, moreHeaders) {
  const waiting = [];
  let isWriting = false;

  async function write() {
    isWriting = true;
    while (waiting.length > 0) {
      for (const [tenantId, commands] of Map.groupBy(waiting.splice(0), ({ tenantId }) => tenantId)) {
        await client.write(
          `hono.command.${tenantId}`,
          commands.map((command) => recordOf(command, moreHeaders)),
        );
        for (const { number } of commands) ledger.commandSettled(number, 'accepted');
      }
    }
    isWriting = false;
  }

  return (device, { deviceId }) => {
    const { tenantId } = device;
    // Each wants a response, because the failure of a one-way command is not reported.
    const number = ledger.commandSent(device, { deviceId, replyTo: `command_response/${tenantId}` });
    waiting.push({ tenantId, deviceId, number });
    if (!isWriting) void write();
  };
}

function recordOf({ number, deviceId }, moreHeaders) {
  const headers = {
    device_id: deviceId,
    subject: `count-${number}`,
    'response-required': 'true',
    'correlation-id': `${number}`,
  };
  const bytes = Object.entries({ ...headers, ...moreHeaders }).map((pair) => pair.map((text) => Buffer.from(text)));
  return { key: Buffer.from(deviceId), value: Buffer.from(`${number}`), headers: new Map(bytes) };
}
