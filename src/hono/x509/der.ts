// The encoding of certificates, CRLs and OCSP messages. Node's own parser hides how names and extensions are encoded.

export interface Element {
  readonly tag: number;
  readonly content: Buffer;
  /** With its tag and length. */
  readonly encoded: Buffer;
}

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utf8String: 0x0c,
  printableString: 0x13,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
} as const;

/** The tag of a field that a standard writes as `[number]`, and that holds further elements. */
export const explicit = (number: number): number => 0xa0 + number;

const LONG_FORM = 0x80;
const MULTI_BYTE_TAG = 0x1f;
const MAX_OID_BYTES = 128;

/** The elements that lie one after another in `bytes`. Throws if they do not fill them exactly. */
export function readElements(bytes: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at < bytes.length; ) {
    const tag = bytes.readUInt8(at);
    const first = bytes.readUInt8(at + 1);
    const lengthBytes = first < LONG_FORM ? 0 : first - LONG_FORM;
    const start = at + 2 + lengthBytes;
    const end = start + (first < LONG_FORM ? first : bytes.readUIntBE(at + 2, lengthBytes));
    if (end > bytes.length || (tag & MULTI_BYTE_TAG) === MULTI_BYTE_TAG) throw new Error('malformed DER');
    elements.push({ tag, content: bytes.subarray(start, end), encoded: bytes.subarray(at, end) });
    at = end;
  }
  return elements;
}

/** Throws unless the element is there and has the tag. */
export function contentOf(element: Element | undefined, tag: number): Buffer {
  if (element?.tag !== tag) throw new Error('unexpected DER element');
  return element.content;
}

export function childrenOf(element: Element | undefined, tag: number = TAG.sequence): Element[] {
  return readElements(contentOf(element, tag));
}

/** The elements of the sequence that an optional field wraps. */
export function listIn(field: Element | undefined, tag: number): Element[] {
  return field ? childrenOf(childrenOf(field, tag)[0]) : [];
}

export function readOid(element: Element | undefined): string {
  const content = contentOf(element, TAG.oid);
  if (content.length > MAX_OID_BYTES) throw new Error('an object identifier is too long');
  const arcs: bigint[] = [];
  let arc = 0n;
  for (const byte of content) {
    arc = (arc << 7n) | BigInt(byte & 0x7f);
    if (byte >= 0x80) continue;
    arcs.push(arc);
    arc = 0n;
  }
  const [joined, ...rest] = arcs;
  if (joined === undefined || arc !== 0n) throw new Error('malformed object identifier');
  const root = joined < 80n ? joined / 40n : 2n;
  return [root, joined - root * 40n, ...rest].join('.');
}

/** Epoch milliseconds, or NaN. */
export function readTime(element: Element | undefined): number {
  const text = element?.content.toString('latin1') ?? '';
  const century = element?.tag !== TAG.utcTime ? '' : text < '50' ? '20' : '19';
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d+)?(?:Z|[+-]\d{4}))$/.exec(century + text);
  return parts ? Date.parse(`${parts.slice(1, 4).join('-')}T${parts.slice(4).join(':')}`) : Number.NaN;
}

/** The key in a SubjectPublicKeyInfo, whose hash names that key in certificates and in OCSP. */
export function keyBitsOf(keyInfo: Buffer): Buffer {
  return contentOf(childrenOf(readElements(keyInfo)[0])[1], TAG.bitString).subarray(1);
}

type Content = Uint8Array | readonly number[] | string;

export function encode(tag: number, ...parts: Content[]): Buffer {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const size = digitsOf(content.length, 256);
  const length = content.length < LONG_FORM ? size : [LONG_FORM + size.length, ...size];
  return Buffer.concat([Buffer.from([tag, ...length]), content]);
}

export const sequence = (...parts: Content[]): Buffer => encode(TAG.sequence, ...parts);

export function encodeOid(dotted: string): Buffer {
  const [root = 0, second = 0, ...rest] = dotted.split('.').map(Number);
  const arcs = [root * 40 + second, ...rest].map((arc) => digitsOf(arc, 128));
  return encode(TAG.oid, ...arcs.map((arc) => arc.map((digit, at) => (at < arc.length - 1 ? digit | 0x80 : digit))));
}

function digitsOf(number: number, base: number): number[] {
  return number < base ? [number] : [...digitsOf(Math.floor(number / base), base), number % base];
}
