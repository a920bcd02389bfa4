// mqtt-packet, with the checks that it leaves to its caller.
import { generate, type IConnectPacket, type Packet, type ParserError, parser, writeToStream } from 'mqtt-packet';
import { type Failure, failure } from '../hono/failure.ts';
import type { Version } from './framer.ts';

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
  let result: Packet | Failure = malformed('the packet is incomplete');
  const reader = parser({ protocolVersion: version });
  reader.on('packet', (packet: Packet) => {
    // The parser skips bytes that follow the last field, and tells of them only by its position.
    const { _pos: parsed } = reader as unknown as { _pos: number };
    const hasSurplus = packet.cmd !== 'publish' && parsed !== packet.length;
    result = hasSurplus ? malformed(`the ${packet.cmd} packet has surplus bytes`) : (faultIn(packet, frame) ?? packet);
  });
  reader.on('error', ({ code, message }: ParserError) => {
    result = code === 'UNSUPPORTED_PROTOCOL_VERSION' ? unsupportedVersion() : malformed(message);
  });
  reader.parse(frame);
  return result;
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

function faultIn(packet: Packet, frame: Buffer): Failure | undefined {
  if (packet.messageId === 0) return violation('the packet id is 0'); // MQTT-2.3.1-1
  if (!textsIn(packet).every((text) => isValidText(text, frame))) return malformed('a string is not valid UTF-8');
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
  for (const [name, value] of Object.entries(('properties' in packet && packet.properties) || {})) {
    if (name === 'userProperties') continue;
    if (!ALLOWED_PROPERTIES[packet.cmd]?.includes(name)) return malformed(`${packet.cmd} cannot have ${name}`);
    if (Array.isArray(value)) return violation(`${name} is repeated`);
    if (value === 0 && FLOW_PROPERTIES.includes(name)) return violation(`${name} is 0`);
  }
  return undefined;
}

function textsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  if (typeof value !== 'object' || value === null || Buffer.isBuffer(value)) return [];
  // Only user properties have no prototype, and their names come from the client too.
  const names = Object.getPrototypeOf(value) === null ? Object.keys(value) : [];
  return names.concat(Object.values(value).flatMap(textsIn));
}

/** The parser turns bad UTF-8 into U+FFFD, so such a string is not found again in the packet. MQTT-1.5.3-1 and -2. */
function isValidText(text: string, frame: Buffer): boolean {
  return !text.includes('\0') && (!text.includes('\uFFFD') || frame.includes(text));
}
