// Packets byte by byte, for what no library would write. Every part is hex.

export const utf8 = (value) => Buffer.from(value).toString('hex');
const bare = (parts) => parts.join('').replaceAll(' ', '');

/** With its two bytes of length. */
export const field = (...parts) => (bare(parts).length / 2).toString(16).padStart(4, '0') + bare(parts);
export const string = (value) => field(utf8(value));

/** With its variable length, as properties and whole packets have it. */
export function sized(...parts) {
  const size = bare(parts).length / 2;
  return Buffer.from(size < 128 ? [size] : [0x80 | (size & 0x7f), size >> 7]).toString('hex') + bare(parts);
}

export const raw = (...parts) => Buffer.from(bare(parts), 'hex');
export const packet = (header, ...parts) => raw(header, sized(...parts));
