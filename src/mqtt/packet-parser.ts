// mqtt-packet's parser, for one whole packet at a time. This is the only file that knows its private parts.
import { isUtf8 } from 'node:buffer';
import { type Packet, type ParserError, parser } from 'mqtt-packet';
import type { Version } from './framer.ts';

interface ParserInternals {
  settings: { readonly protocolVersion: Version };
  /** Counts from the start of the packet's body, as `_list` does. */
  readonly _pos: number;
  readonly _list: { slice(start: number, end: number): Buffer };
  _parseString(): string | null;
  _resetState(): void;
}

/** It has neither a packet nor an error if the bytes are incomplete. */
export interface Reading {
  packet: Packet | undefined;
  error: ParserError | undefined;
  /** The parser skips bytes that follow the last field. */
  hasSurplus: boolean;
  /** A string is not UTF-8, or has a NUL. MQTT-1.5.3-1 and -2. */
  hasBadString: boolean;
}

const LENGTH_FIELD = 2;
const NO_SETTINGS = { protocolVersion: 0 } as const;

// Making a parser costs more than using it. This one is reset after each packet, so clients share nothing through it.
const reader = parser();
const internals = reader as unknown as ParserInternals;
const parseString = internals._parseString.bind(reader);
let current: Reading | undefined;

reader.on('packet', (packet: Packet) => {
  const reading = current as Reading;
  reading.packet = packet;
  reading.hasSurplus = packet.cmd !== 'publish' && internals._pos !== packet.length;
});

reader.on('error', (error: ParserError) => {
  (current as Reading).error = error;
});

internals._parseString = (): string | null => {
  const start = internals._pos + LENGTH_FIELD;
  const text = parseString();
  if (text === null) return null;
  // Bad UTF-8 is decoded to U+FFFD. Only the string's own bytes tell whether the client sent that character.
  const isBad =
    text.includes('\0') || (text.includes('\uFFFD') && !isUtf8(internals._list.slice(start, internals._pos)));
  if (isBad) (current as Reading).hasBadString = true;
  return text;
};

export function parsePacket(frame: Buffer, version: Version): Reading {
  const reading: Reading = { packet: undefined, error: undefined, hasSurplus: false, hasBadString: false };
  current = reading;
  internals.settings = { protocolVersion: version };
  try {
    reader.parse(frame);
    return reading;
  } finally {
    current = undefined;
    // The parser keeps a CONNECT, password and all, as its settings.
    internals.settings = NO_SETTINGS;
    internals._resetState();
  }
}
