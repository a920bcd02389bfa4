/** One DER element. */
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
  oid: 0x06,
  sequence: 0x30,
  set: 0x31,
} as const;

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
