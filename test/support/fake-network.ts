import rhea from 'rhea';
import { encoded } from './message-bytes.ts';
import { listenRhea, settler } from './rhea-server.ts';
import { until } from './until.ts';

const WINDOW = 1000;
const APPLICATION_PROPERTIES = 0x74;

/** rhea's name for the encoding of an application property, such as `SmallInt`, `Int`, `Uint` or `Str8`. */
export function encodingOf(message, name) {
  const reader = new rhea.types.Reader(encoded.get(message));
  while (reader.remaining() > 0) {
    const { descriptor, value } = reader.read();
    if (descriptor.value !== APPLICATION_PROPERTIES) continue;
    return value.find((_item, at) => at % 2 === 1 && value[at - 1].value === name)?.type.name;
  }
  return undefined;
}

const KINDS = { Str: 'string', Sym: 'symbol', True: 'boolean', False: 'boolean', Vbin: 'binary' };

function kindOf({ type: { name } }) {
  const base = name.replace(/^Small|\d+$/g, '');
  return KINDS[base] ?? base.toLowerCase();
}

/** The AMQP types that a received message had on the wire. The keys of a map must be of the kind that it prescribes. */
export function typesOf(message) {
  const sections = {};
  for (const reader = new rhea.types.Reader(encoded.get(message)); reader.remaining(); ) {
    const section = reader.read();
    sections[section.descriptor.value] = section.value;
  }
  const map = (code, keyKind) => {
    const pairs = (sections[code] ?? []).flatMap((key, at, all) => (at % 2 ? [] : [[key, all[at + 1]]]));
    return Object.fromEntries(pairs.map(([key, value]) => [key.value, kindOf(key) === keyKind && kindOf(value)]));
  };
  const field = (code, at) => sections[code]?.[at] && kindOf(sections[code][at]);
  return {
    annotations: map(0x72, 'symbol'),
    application: map(0x74, 'string'),
    ttl: field(0x70, 2),
    messageId: field(0x73, 0),
    contentType: field(0x73, 6),
    creationTime: field(0x73, 9),
    hasDataBody: 0x75 in sections,
  };
}

/**
 * A messaging network that consumes everything itself and routes nothing. `at(address)` gives an address's
 * `{messages, received(count), credit, grant(count), outcome, held}`; see `listenRhea` for the rest.
 */
export async function startFakeNetwork(t) {
  const server = await listenRhea(t, { credit_window: 0, autoaccept: false });
  const settle = settler();
  const addresses = new Map();

  function topUp(address) {
    const node = at(address);
    for (const link of server.links) {
      if (link.address !== address || !link.is_receiver() || link.credit > WINDOW / 2) continue;
      const granted = Math.min(node.credit, WINDOW - link.credit);
      node.credit -= granted;
      if (granted > 0) link.add_credit(granted);
    }
  }

  function at(address) {
    if (addresses.has(address)) return addresses.get(address);
    const node = {
      messages: [],
      /** Credit not yet given to a link. Set it to 0 before the adapter attaches, and `grant` from then on. */
      credit: Number.POSITIVE_INFINITY,
      /** `accepted`, `released`, `rejected`, or `hold` to leave it to `held[n].settle(kind, condition)`. */
      outcome: 'accepted',
      held: [],
      grant(count) {
        node.credit += count;
        topUp(address);
      },
      received: (count = 1) => until(() => node.messages.length >= count && node.messages),
    };
    addresses.set(address, node);
    return node;
  }

  server.container.on('receiver_open', ({ receiver }) => topUp(receiver.address));
  server.container.on('message', ({ receiver, message, delivery }) => {
    const node = at(receiver.address);
    node.messages.push(message);
    if (node.outcome === 'hold') node.held.push({ message, settle: (...how) => settle(delivery, ...how) });
    else settle(delivery, node.outcome);
    topUp(receiver.address);
  });
  return Object.assign(server, { at });
}
