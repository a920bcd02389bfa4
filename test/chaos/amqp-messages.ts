// What an application on an AMQP network sends and reads, in the ledger's terms.

export function replyAddressOf(tenantId) {
  return `command_response/${tenantId}/app`;
}

export function commandMessage(number, { tenantId }, { deviceId, replyTo }) {
  const request = replyTo && { reply_to: replyTo, message_id: `${number}` };
  return { to: `command/${tenantId}/${deviceId}`, subject: `count-${number}`, body: `${number}`, ...request };
}

/** `ttds` keeps the last `ttd` of each device, by name. */
export function enterMessage(ledger, ttds, address, message) {
  const { application_properties, correlation_id: correlationId, message_id: messageId, body } = message;
  const { tenant_id: tenantId, device_id: deviceId, status, ttd } = application_properties;
  const payload = body?.content?.toString();
  if (address.startsWith('command_response/')) {
    ledger.responseStored({ address, tenantId, deviceId, correlationId, status, payload });
  } else if (ttd === undefined) ledger.stored(address, deviceId, payload, messageId);
  else ttds.set(`${deviceId}@${address.split('/')[1]}`, ttd);
}
