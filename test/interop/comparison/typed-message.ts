// An AMQP message as its bytes have it, read by rhea and not by the adapter's own decoder.
import rhea from 'rhea';
import { encoded } from '../../support/message-bytes.ts';

const HEADER = ['durable', 'priority', 'ttl', 'first-acquirer', 'delivery-count'];
const PROPERTIES = [
  ...['message-id', 'user-id', 'to', 'subject', 'reply-to', 'correlation-id', 'content-type', 'content-encoding'],
  ...['absolute-expiry-time', 'creation-time', 'group-id', 'group-sequence', 'reply-to-group-id'],
];
/** By descriptor: a section's name, and its fields' names if it is a list. */
const SECTIONS = {
  112: ['header', HEADER],
  113: ['delivery-annotations'],
  114: ['annotations'],
  115: ['properties', PROPERTIES],
  116: ['application'],
  117: ['data'],
  118: ['sequence'],
  119: ['value'],
  120: ['footer'],
};
/** rhea names encodings, of which one type has several. */
const TYPES = { Str: 'string', Sym: 'symbol', True: 'boolean', False: 'boolean', Vbin: 'binary' };
const RECENT_MS = 600_000;

function typeOf({ type }) {
  const base = type.name.replace(/^Small|\d+$/g, '');
  return TYPES[base] ?? base.toLowerCase();
}

function textOf(typed) {
  const [type, { value }] = [typeOf(typed), typed];
  if (type === 'null') return type;
  if (type === 'timestamp' && Math.abs(value - Date.now()) < RECENT_MS) return 'timestamp now';
  if (type === 'boolean') return `boolean ${Boolean(value)}`;
  if (Object.is(value, -0)) return `${type} -0`;
  return `${type} ${Buffer.isBuffer(value) ? value.toString('hex') : value}`;
}

/** Gives such as `{ 'header.ttl': 'uint 5000', 'application.ttd': 'int -1' }`. A key's type shows if it is unusual. */
export function typedFields(message) {
  const fields = {};
  for (const reader = new rhea.types.Reader(encoded.get(message)); reader.remaining() > 0; ) {
    const section = reader.read();
    const [name, listed] = SECTIONS[section.descriptor.value];
    if (listed) {
      for (const [at, field] of section.value.entries()) {
        if (typeOf(field) !== 'null') fields[`${name}.${listed[at]}`] = textOf(field);
      }
    } else if (typeOf(section) === 'map') {
      const usual = name === 'application' ? 'string' : 'symbol';
      for (let at = 0; at < section.value.length; at += 2) {
        const [key, value] = section.value.slice(at, at + 2);
        fields[`${name}.${typeOf(key) === usual ? key.value : textOf(key)}`] = textOf(value);
      }
    } else {
      fields[name] = [fields[name], textOf(section)].filter(Boolean).join(', ');
    }
  }
  return fields;
}
