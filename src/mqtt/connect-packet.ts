import { type Failure, failure } from '../hono/failure.ts';
import { type FieldReader, malformed, violation } from './field-reader.ts';
import { type Properties, readProperties } from './properties.ts';
import { isTopicName } from './topics.ts';

const FLAG = {
  reserved: 0x01,
  clean: 0x02,
  will: 0x04,
  willQos: 0x18,
  willRetain: 0x20,
  password: 0x40,
  username: 0x80,
};
const PROTOCOL_NAMES: Readonly<Record<number, string>> = { 3: 'MQIsdp', 4: 'MQTT', 5: 'MQTT' };

export const UNSUPPORTED_VERSION = failure('unsupported-protocol-version', 'only MQTT 3.1, 3.1.1 and 5 are supported');

export interface Will {
  readonly topic: string;
  readonly payload: Buffer;
  readonly qos: number;
  readonly retain: boolean;
  readonly properties: Properties | undefined;
}

export interface Connect {
  readonly cmd: 'connect';
  readonly protocolVersion: 3 | 4 | 5;
  readonly clean: boolean;
  readonly keepalive: number;
  readonly properties: Properties | undefined;
  readonly clientId: string;
  readonly will: Will | undefined;
  readonly username: string | undefined;
  readonly password: Buffer | undefined;
}

/** A faulty one is read as far as it goes, so that the refusal can be in its version. */
export function readConnect(reader: FieldReader): Connect | Failure {
  const [name, level] = [reader.text(), reader.integer(1)];
  if (name !== 'MQTT' && name !== 'MQIsdp') reader.refuse(malformed('the protocol is not MQTT')); // MQTT-3.1.2-1
  if (PROTOCOL_NAMES[level] !== name) reader.refuse(UNSUPPORTED_VERSION); // MQTT-3.1.2-2
  if (reader.fault !== undefined) return reader.fault;
  const protocolVersion = level as Connect['protocolVersion'];
  const flags = reader.integer(1);
  const fault = faultInFlags(flags, protocolVersion);
  const keepalive = reader.integer(2);
  const properties = protocolVersion === 5 ? readProperties(reader, 'connect') : undefined;
  if (fault !== undefined) reader.refuse(malformed(fault));
  if (properties?.authenticationData !== undefined && properties.authenticationMethod === undefined) {
    reader.refuse(violation('there is authentication data and no method'));
  }
  return {
    cmd: 'connect',
    protocolVersion,
    clean: (flags & FLAG.clean) !== 0,
    keepalive,
    properties,
    clientId: reader.text(),
    will: flags & FLAG.will ? readWill(reader, flags, protocolVersion) : undefined,
    username: flags & FLAG.username ? reader.text() : undefined,
    password: flags & FLAG.password ? reader.binary() : undefined,
  };
}

function faultInFlags(flags: number, version: number): string | undefined {
  if (flags & FLAG.reserved) return 'the reserved flag is set'; // MQTT-3.1.2-3
  if ((flags & FLAG.willQos) === FLAG.willQos) return 'the Will QoS is 3'; // MQTT-3.1.2-12
  if (!(flags & FLAG.will) && flags & (FLAG.willQos | FLAG.willRetain)) return 'there are Will flags and no Will';
  const hasPasswordAlone = flags & FLAG.password && !(flags & FLAG.username);
  return hasPasswordAlone && version < 5 ? 'there is a password and no username' : undefined;
}

function readWill(reader: FieldReader, flags: number, version: number): Will {
  const properties = version === 5 ? readProperties(reader, 'will') : undefined;
  const [topic, payload] = [reader.text(), reader.binary()];
  if (!isTopicName(topic)) reader.refuse(violation('the Will topic is not a topic name'));
  return { topic, payload, qos: (flags & FLAG.willQos) >> 3, retain: (flags & FLAG.willRetain) !== 0, properties };
}
