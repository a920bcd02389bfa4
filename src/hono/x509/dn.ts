import { isUtf8 } from 'node:buffer';
import { childrenOf, type Element, encode, readElements, readOid, TAG } from './der.ts';

/** The only keywords that Java prints in RFC 2253 form. */
const KEYWORDS = new Map([
  ['2.5.4.3', 'CN'],
  ['2.5.4.6', 'C'],
  ['2.5.4.7', 'L'],
  ['2.5.4.8', 'ST'],
  ['2.5.4.9', 'STREET'],
  ['2.5.4.10', 'O'],
  ['2.5.4.11', 'OU'],
  ['0.9.2342.19200300.100.1.1', 'UID'],
  ['0.9.2342.19200300.100.1.25', 'DC'],
]);

/** People and other tools write a few more. */
const OIDS = new Map([
  ...Array.from(KEYWORDS, ([oid, keyword]) => [keyword, oid] as const),
  ['S', '2.5.4.8'],
  ['SURNAME', '2.5.4.4'],
  ['SERIALNUMBER', '2.5.4.5'],
  ['T', '2.5.4.12'],
  ['TITLE', '2.5.4.12'],
  ['GIVENNAME', '2.5.4.42'],
  ['INITIALS', '2.5.4.43'],
  ['DNQUALIFIER', '2.5.4.46'],
  ['EMAIL', '1.2.840.113549.1.9.1'],
  ['EMAILADDRESS', '1.2.840.113549.1.9.1'],
]);

/** UTF8String, PrintableString, T61String, IA5String, GeneralString and BMPString. Java reads them all as UTF-8. */
const STRING_TAGS = new Set([0x0c, 0x13, 0x14, 0x16, 0x1b, 0x1e]);

/** `type=value`, the value plain or in quotes, and the separator after it. */
const ATTRIBUTE = /\s*([\w.]+)\s*= *(?! )(?:"((?:\\.|[^"\\])*)" *|((?:\\.|[^,;+"\\])*))([,;+]|$)/gsy;

/**
 * Normalising sorts a run of combining marks in quadratic time. Unicode's stream-safe text has at most 30 in a row.
 * The two half-width sound marks become combining ones.
 */
const TOO_MANY_MARKS = /(?:\p{M}|\uff9e|\uff9f){31}/u;

export interface Attribute {
  /** A keyword, or else a dotted object identifier. */
  readonly type: string;
  /** Undefined for a value that is printed in hex. */
  readonly text: string | undefined;
  readonly encoded: Buffer;
}

/** Relative names in the order in which they are printed. */
export type Name = readonly (readonly Attribute[])[];

/** Throws if the element is not an X.500 name. */
export function readName(element: Element | undefined): Name {
  return childrenOf(element)
    .map((relativeName) => childrenOf(relativeName, TAG.set).map(readAttribute))
    .reverse();
}

function readAttribute(element: Element): Attribute {
  const [type, value] = childrenOf(element);
  if (value === undefined) throw new Error('an attribute has no value');
  const oid = readOid(type);
  const keyword = KEYWORDS.get(oid);
  return { type: keyword ?? oid, text: keyword && textOf(value), encoded: value.encoded };
}

/** Java would put U+FFFD for bytes that are not UTF-8, and so give two devices the same name. */
function textOf({ tag, content }: Element): string | undefined {
  return STRING_TAGS.has(tag) && isUtf8(content) ? content.toString() : undefined;
}

/** RFC 2253, as Java's `X500Principal.getName` prints it. */
export function printName(name: Name): string {
  const print = ({ type, text, encoded }: Attribute): string =>
    `${type}=${text === undefined ? `#${encoded.toString('hex')}` : escapeValue(text)}`;
  return name.map((attributes) => attributes.map(print).join('+')).join(',');
}

function escapeValue(text: string): string {
  const first = text.search(/[^ \r]/);
  const last = text.search(/[^ \r][ \r]*$/);
  return text.replace(/[,=+<>#;"\\\0 \r]/g, (character, at: number) => {
    if (character === '\0') return '\\00';
    const isInnerBlank = (character === ' ' || character === '\r') && first < at && at < last;
    return isInnerBlank ? character : `\\${character}`;
  });
}

/** An attribute as somebody has written it. A value in hex has no text. */
interface WrittenAttribute {
  readonly oid: string;
  readonly text: string | undefined;
  readonly hex: string;
}

/** Undefined if the text is not a distinguished name, or if `print` gives nothing for one of its values. */
function printWritten(text: string, print: (value: WrittenAttribute) => string | undefined): string[][] | undefined {
  const relativeNames: string[][] = [];
  let separator = ',';
  for (const [, type = '', quoted, plain = '', next = ''] of text.matchAll(ATTRIBUTE)) {
    const oid = OIDS.get(type.toUpperCase()) ?? /^(?:oid\.)?(\d+(?:\.\d+)+)$/i.exec(type)?.[1];
    if (oid === undefined) return undefined;
    const bare = withoutEndBlanks(plain);
    const value = print({
      oid,
      text: bare.startsWith('#') ? undefined : unescapeValue(quoted ?? bare),
      hex: bare.trimEnd(),
    });
    if (value === undefined) return undefined;
    if (separator !== '+') relativeNames.push([]);
    relativeNames.at(-1)?.push(`${KEYWORDS.get(oid) ?? oid}=${value}`);
    separator = next;
  }
  // Only an attribute that reaches the end of the text has no separator.
  return separator === '' ? relativeNames : undefined;
}

/** An escaped blank is part of the value. */
function withoutEndBlanks(value: string): string {
  return value.replace(/\\.| +/gs, (part, at: number) =>
    part[0] === ' ' && at + part.length === value.length ? '' : part,
  );
}

/**
 * A key that is equal for equal names, whatever their case, spacing and spelling. Undefined if the text is not a
 * distinguished name.
 */
export function canonicalDn(written: string): string | undefined {
  return printWritten(written, ({ text, hex }) =>
    text === undefined ? fromHex(hex, canonicalText) : canonicalText(text),
  )
    ?.map((attributes) => attributes.sort().join('+'))
    .join(',');
}

/** The name as Java prints it after reading it, which is the form of an auth-id. Undefined if the text is no name. */
export function normalDn(written: string): string | undefined {
  return printWritten(written, ({ oid, text, hex }) => {
    if (KEYWORDS.has(oid)) return text === undefined ? fromHex(hex, escapeValue) : escapeValue(text);
    return text === undefined ? fromHex(hex, () => hex.toLowerCase()) : `#${encodeText(oid, text).toString('hex')}`;
  })
    ?.map((attributes) => attributes.join('+'))
    .join(',');
}

/** Java's choice between IA5String, PrintableString and UTF8String. */
function encodeText(oid: string, text: string): Buffer {
  if (oid === OIDS.get('EMAIL')) return encode(TAG.ia5String, text);
  return encode(/^[A-Za-z\d '()+,./:=?-]*$/.test(text) ? TAG.printableString : TAG.utf8String, text);
}

function canonicalText(text: string): string {
  const normal = TOO_MANY_MARKS.test(text) ? text : text.normalize('NFKC');
  return escapeValue(normal.toLowerCase().replace(/\s+/g, ' ').trim());
}

function fromHex(hex: string, printText: (text: string) => string): string | undefined {
  if (!/^#(?:[0-9a-f]{2})+$/i.test(hex)) return undefined;
  try {
    const [value, ...surplus] = readElements(Buffer.from(hex.slice(1), 'hex'));
    if (value === undefined || surplus.length > 0) return undefined;
    const text = textOf(value);
    return text === undefined ? hex.toLowerCase() : printText(text);
  } catch {
    return undefined;
  }
}

function unescapeValue(value: string): string {
  return value.replace(
    /(?:\\[0-9a-f]{2})+|\\(.)/gis,
    (escaped, character?: string) => character ?? Buffer.from(escaped.replaceAll('\\', ''), 'hex').toString(),
  );
}
