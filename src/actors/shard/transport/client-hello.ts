// As much of a TLS ClientHello as it takes to choose a server for it. OpenSSL reads it again, and judges it.

const HANDSHAKE = 0x16;
const RECORD_HEADER_SIZE = 5;
const MAX_RECORD_SIZE = 2 ** 14;
/** The headers of the record and of the message, the version and the random bytes. */
const SESSION_ID_AT = RECORD_HEADER_SIZE + 4 + 2 + 32;
const SERVER_NAME = 0;

export function hasFirstRecord(bytes: Buffer): boolean {
  if (bytes[0] !== HANDSHAKE) return true;
  if (bytes.length < RECORD_HEADER_SIZE) return false;
  return bytes.length >= RECORD_HEADER_SIZE + Math.min(MAX_RECORD_SIZE, bytes.readUInt16BE(3));
}

export function serverNameIn(record: Buffer): string | undefined {
  const suitesAt = skip(record, SESSION_ID_AT, 1);
  // Past the cipher suites, the compression methods and the length of all extensions.
  const extensionsAt = skip(record, skip(record, suitesAt, 2), 1) + 2;
  for (let at = extensionsAt; at + 4 <= record.length; at = skip(record, at + 2, 2)) {
    // Its type and length, the length of the list and the type of its only entry come before the name.
    if (record.readUInt16BE(at) === SERVER_NAME) return record.toString('latin1', at + 9, skip(record, at + 7, 2));
  }
  return undefined;
}

/** Chromium and Safari begin their cipher suites with one of the made-up values of RFC 8701. Libraries do not. */
export function isFromBrowser(record: Buffer): boolean {
  const at = skip(record, SESSION_ID_AT, 1) + 2;
  return /^(.a)\1$/.test(record.toString('hex', at, at + 2));
}

/** The end of a field that begins with its length. */
function skip(record: Buffer, at: number, lengthSize: number): number {
  return at + lengthSize > record.length ? record.length : at + lengthSize + record.readUIntBE(at, lengthSize);
}
