// The MQTT 5 properties that a client may send.
import { type Failure, failure } from '../hono/failure.ts';
import { type FieldReader, malformed, violation } from './field-reader.ts';
import { isTopicName } from './topics.ts';

export type PropertyPlace = 'connect' | 'will' | 'publish' | 'puback' | 'subscribe' | 'unsubscribe' | 'disconnect';

/** Those that Mooring acts on. The others are checked, and kept under their names too. */
export interface Properties {
  readonly messageExpiryInterval?: number;
  readonly contentType?: string;
  readonly subscriptionIdentifier?: number;
  readonly sessionExpiryInterval?: number;
  readonly authenticationMethod?: string;
  readonly authenticationData?: Buffer;
  readonly requestProblemInformation?: boolean;
  readonly receiveMaximum?: number;
  readonly topicAlias?: number;
  readonly maximumPacketSize?: number;
  /** The first value of each name. */
  readonly userProperties?: Readonly<Record<string, string>>;
}

/** Undefined for a value that the property cannot have. */
type ReadValue = (reader: FieldReader) => unknown;
type Definition = readonly [name: string, read: ReadValue, places: readonly PropertyPlace[]];

const SUBSCRIPTION_IDENTIFIER = 0x0b;
const USER_PROPERTY = 0x26;
const MESSAGE: readonly PropertyPlace[] = ['will', 'publish'];

const flag: ReadValue = (reader) => [false, true][reader.integer(1)];
const text: ReadValue = (reader) => reader.text();
const binary: ReadValue = (reader) => reader.binary();
const uint16: ReadValue = (reader) => reader.integer(2);
const uint32: ReadValue = (reader) => reader.integer(4);
const topicName: ReadValue = (reader) => [reader.text()].find(isTopicName); // MQTT-3.3.2-14

const DEFINITIONS = new Map<number, Definition>([
  [0x01, ['payloadFormatIndicator', flag, MESSAGE]],
  [0x02, ['messageExpiryInterval', uint32, MESSAGE]],
  [0x03, ['contentType', text, MESSAGE]],
  [0x08, ['responseTopic', topicName, MESSAGE]],
  [0x09, ['correlationData', binary, MESSAGE]],
  [
    SUBSCRIPTION_IDENTIFIER,
    ['subscriptionIdentifier', (reader) => reader.variableInteger() || undefined, ['subscribe']],
  ],
  [0x11, ['sessionExpiryInterval', uint32, ['connect', 'disconnect']]],
  [0x15, ['authenticationMethod', text, ['connect']]],
  [0x16, ['authenticationData', binary, ['connect']]],
  [0x17, ['requestProblemInformation', flag, ['connect']]],
  [0x18, ['willDelayInterval', uint32, ['will']]],
  [0x19, ['requestResponseInformation', flag, ['connect']]],
  [0x1c, ['serverReference', text, ['disconnect']]],
  [0x1f, ['reasonString', text, ['puback', 'disconnect']]],
  [0x21, ['receiveMaximum', (reader) => reader.integer(2) || undefined, ['connect']]],
  [0x22, ['topicAliasMaximum', uint16, ['connect']]],
  [0x23, ['topicAlias', uint16, ['publish']]],
  [0x27, ['maximumPacketSize', (reader) => reader.integer(4) || undefined, ['connect']]],
]);

/** Reads the length and then the properties. Undefined if there are none. */
export function readProperties(reader: FieldReader, place: PropertyPlace): Properties | undefined {
  const size = reader.variableInteger();
  if (size === 0) return undefined;
  const end = reader.at + size;
  const properties: Record<string, unknown> = {};
  while (reader.at < end && reader.hasMore) {
    const id = reader.variableInteger();
    const [name, read, places] = DEFINITIONS.get(id) ?? [];
    if (id === USER_PROPERTY) {
      properties.userProperties ??= Object.create(null);
      const [key, value] = [reader.text(), reader.text()];
      (properties.userProperties as Record<string, string>)[key] ??= value;
    } else if (name === undefined || !places?.includes(place)) reader.refuse(misplaced(id, place));
    else if (name in properties) reader.refuse(violation(`the property ${name} is repeated`));
    else {
      properties[name] = read?.(reader);
      if (properties[name] === undefined) reader.refuse(violation(`the property ${name} has a forbidden value`));
    }
  }
  if (reader.at !== end) reader.refuse(malformed('the properties do not have their stated length'));
  if (properties.topicAlias === 0) reader.refuse(failure('invalid-topic-alias', 'the alias is 0')); // MQTT-3.3.2-8
  return properties;
}

function misplaced(id: number, place: PropertyPlace): Failure {
  const detail = `a ${place.toUpperCase()} cannot have the property 0x${id.toString(16)}`;
  // A PUBLISH can have this one, but only from a server. MQTT-3.3.4-6
  return id === SUBSCRIPTION_IDENTIFIER && place === 'publish' ? violation(detail) : malformed(detail);
}
