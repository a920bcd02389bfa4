// mqtt-packet, with the checks that it leaves to its caller.
import { generate, type IConnectPacket, type Packet, writeToStream } from 'mqtt-packet';
import { type Failure, failure } from '../hono/failure.ts';
import type { Version } from './framer.ts';
import { parsePacket } from './packet-parser.ts';

// Its table of all 65,536 packet ids would cost each shard several megabytes.
writeToStream.cacheNumbers = false;

const FLOW_PROPERTIES = ['receiveMaximum', 'maximumPacketSize', 'subscriptionIdentifier', 'topicAlias'];
const ALLOWED_PROPERTIES: Partial<Record<Packet['cmd'], readonly string[]>> = {
  connect: [
    ...['sessionExpiryInterval', 'receiveMaximum', 'maximumPacketSize', 'topicAliasMaximum'],
    ...['requestResponseInformation', 'requestProblemInformation', 'authenticationMethod', 'authenticationData'],
  ],
  publish: [
    ...['payloadFormatIndicator', 'messageExpiryInterval', 'topicAlias'],
    ...['responseTopic', 'correlationData', 'contentType'],
  ],
  puback: ['reasonString'],
  subscribe: ['subscriptionIdentifier'],
  disconnect: ['sessionExpiryInterval', 'reasonString', 'serverReference'],
};

export function encodePacket(packet: Packet, version: Version): Buffer {
  return generate(packet, { protocolVersion: version === 5 ? 5 : 4 });
}

/** Decodes exactly one whole packet. Its buffers are views of `frame`. */
export function decodePacket(frame: Buffer, version: Version): Packet | Failure {
  const { packet, error, hasSurplus, hasBadString } = parsePacket(frame, version);
  if (error) return error.code === 'UNSUPPORTED_PROTOCOL_VERSION' ? unsupportedVersion() : malformed(error.message);
  if (packet === undefined) return malformed('the packet is incomplete');
  if (hasSurplus) return malformed(`the ${packet.cmd} packet has surplus bytes`);
  if (hasBadString) return malformed('a string is not valid UTF-8');
  return faultIn(packet) ?? packet;
}

export function malformed(detail: string): Failure {
  return failure('malformed-packet', detail);
}

export function violation(detail: string): Failure {
  return failure('protocol-violation', detail);
}

function unsupportedVersion(): Failure {
  return failure('unsupported-protocol-version', 'only MQTT 3.1, 3.1.1 and 5 are supported');
}

function faultIn(packet: Packet): Failure | undefined {
  if (packet.messageId === 0) return violation('the packet id is 0'); // MQTT-2.3.1-1
  if (packet.cmd === 'connect') return faultInConnect(packet) ?? faultInProperties(packet);
  const filters = packet.cmd === 'subscribe' ? packet.subscriptions : undefined;
  if (filters?.some(({ topic, nl }) => nl && topic.startsWith('$share/')))
    return violation('No Local on a shared filter');
  return faultInProperties(packet);
}

function faultInConnect(packet: IConnectPacket): Failure | undefined {
  const { protocolId, protocolVersion, will } = packet;
  if ((protocolId === 'MQIsdp') !== (protocolVersion === 3) || 'bridgeMode' in packet) return unsupportedVersion();
  if ((will?.qos ?? 0) > 2) return malformed('the Will QoS is 3'); // MQTT-3.1.2-14
  if (will && !/^[^+#]+$/.test(will.topic)) return violation('the Will topic is not a topic name'); // MQTT-4.7.1-1
  return undefined;
}

function faultInProperties(packet: Packet): Failure | undefined {
  if (!('properties' in packet && packet.properties)) return undefined;
  for (const [name, value] of Object.entries(packet.properties)) {
    if (name === 'userProperties') continue;
    if (!ALLOWED_PROPERTIES[packet.cmd]?.includes(name)) return malformed(`${packet.cmd} cannot have ${name}`);
    if (Array.isArray(value)) return violation(`${name} is repeated`);
    if (value === 0 && FLOW_PROPERTIES.includes(name)) return violation(`${name} is 0`);
  }
  return undefined;
}
