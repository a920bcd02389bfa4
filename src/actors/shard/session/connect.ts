// The parts of CONNECT that need nobody's help.
import type { IConnackPacket, IConnectPacket } from 'mqtt-packet';
import { type Failure, failure } from '../../../hono/failure.ts';
import { MAX_TOPIC_ALIASES } from './attributes.ts';
import { MAX_IN_FLIGHT } from './publisher.ts';

const MAX_MQTT_31_CLIENT_ID = 23;

export function connectRefusal({ protocolVersion, clientId, clean, properties }: IConnectPacket): Failure | undefined {
  if (protocolVersion === 3 && (clientId === '' || clientId.length > MAX_MQTT_31_CLIENT_ID)) {
    return failure('client-id-rejected', `MQTT 3.1 needs a client id of 1 to ${MAX_MQTT_31_CLIENT_ID} characters`);
  }
  if (protocolVersion === 4 && clientId === '' && !clean) {
    return failure('client-id-rejected', 'an empty client id needs a clean session'); // MQTT-3.1.3-8
  }
  if (properties?.authenticationMethod !== undefined) {
    return failure('unsupported-authentication-method', 'enhanced authentication is not supported');
  }
  return undefined;
}

/** What an MQTT 5 client is told of this server. */
export function serverProperties(
  connect: IConnectPacket,
  clientId: string,
  maximumPacketSize: number,
): IConnackPacket['properties'] {
  return {
    maximumQoS: 1,
    maximumPacketSize,
    receiveMaximum: MAX_IN_FLIGHT,
    topicAliasMaximum: MAX_TOPIC_ALIASES,
    sharedSubscriptionAvailable: false,
    ...(connect.properties?.sessionExpiryInterval && { sessionExpiryInterval: 0 }),
    ...(connect.clientId === '' && { assignedClientIdentifier: clientId }),
  };
}
