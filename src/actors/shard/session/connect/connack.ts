// The parts of CONNECT that need nobody's help.
import { randomBytes, randomUUID } from 'node:crypto';
import { type Failure, failure } from '../../../../hono/failure.ts';
import type { Connect } from '../../../../mqtt/connect-packet.ts';
import { acceptingConnack, type Capabilities } from '../../../../mqtt/replies.ts';
import { MAX_TOPIC_ALIASES } from '../publish/header.ts';
import { MAX_IN_FLIGHT } from '../publish/publisher.ts';

const MAX_MQTT_31_CLIENT_ID = 23;
/** A client that takes less than this is given a short id, which leaves room for the rest of its CONNACK. */
const ROOM_FOR_UUID = 64;
const SHORT_ID_BYTES = 9;

export function clientIdFor({ clientId }: Connect, { maxPacketSize }: Capabilities): string {
  return clientId || (maxPacketSize < ROOM_FOR_UUID ? randomBytes(SHORT_ID_BYTES).toString('base64url') : randomUUID());
}

/** The CONNACK that the client gets if it is admitted, or why it cannot be. */
export function connackFor(
  connect: Connect,
  capabilities: Capabilities,
  clientId: string,
  maximumPacketSize: number,
): Uint8Array | Failure {
  const required = {
    maximumQoS: 1,
    ...(connect.properties?.sessionExpiryInterval && { sessionExpiryInterval: 0 }),
    ...(connect.clientId === '' && { assignedClientIdentifier: clientId }),
  };
  const optional = {
    sharedSubscriptionAvailable: false,
    maximumPacketSize,
    receiveMaximum: MAX_IN_FLIGHT,
    topicAliasMaximum: MAX_TOPIC_ALIASES,
  };
  return refusalOf(connect) ?? acceptingConnack(capabilities, required, optional);
}

function refusalOf({ protocolVersion, clientId, clean, properties, will }: Connect): Failure | undefined {
  if (protocolVersion === 3 && (clientId === '' || clientId.length > MAX_MQTT_31_CLIENT_ID)) {
    return failure('client-id-rejected', `MQTT 3.1 needs a client id of 1 to ${MAX_MQTT_31_CLIENT_ID} characters`);
  }
  if (protocolVersion === 4 && clientId === '' && !clean) {
    return failure('client-id-rejected', 'an empty client id needs a clean session'); // MQTT-3.1.3-8
  }
  if (properties?.authenticationMethod !== undefined) {
    return failure('unsupported-authentication-method', 'enhanced authentication is not supported');
  }
  if (protocolVersion === 5 && will?.qos === 2) return failure('unsupported-qos', 'the Will has QoS 2'); // MQTT-3.2.2-12
  return undefined;
}
