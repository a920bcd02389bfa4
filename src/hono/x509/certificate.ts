import { asBuffer } from '../../util/byte-writer.ts';
import { childrenOf, contentOf, type Element, explicit, readElements, readOid, readTime, TAG } from './der.ts';
import { type Name, printName, readName } from './dn.ts';

/** Of the certificates that a client presents, no more are looked at. */
export const MAX_CHAIN_LENGTH = 8;

const DIGITAL_SIGNATURE = 0x80;
const KEY_AGREEMENT = 0x08;
const KEY_CERT_SIGN = 0x04;
const NETSCAPE_CLIENT = 0x80;

const BASIC_CONSTRAINTS = '2.5.29.19';
const KEY_USAGE = '2.5.29.15';
const NAME_CONSTRAINTS = '2.5.29.30';
const EXTENDED_KEY_USAGE = '2.5.29.37';
const NETSCAPE_TYPE = '2.16.840.1.113730.1.1';

/** clientAuth and anyExtendedKeyUsage. */
const CLIENT_PURPOSES = new Set(['1.3.6.1.5.5.7.3.2', '2.5.29.37.0']);

/** The others are alternative names and policies, neither of which can fail a client's path. */
const UNDERSTOOD = new Set([BASIC_CONSTRAINTS, KEY_USAGE, EXTENDED_KEY_USAGE, '2.5.29.17', '2.5.29.32']);

export interface Certificate {
  readonly der: Buffer;
  readonly subjectName: Name;
  /** RFC 2253. */
  readonly subject: string;
  readonly issuer: string;
  /** These two are in DER. */
  readonly encodedIssuer: Buffer;
  readonly serialNumber: Buffer;
  /** Epoch milliseconds. */
  readonly notBefore: number;
  readonly notAfter: number;
  readonly signatureAlgorithm: string;
  /** Its basic constraints and key usage allow it to sign certificates. */
  readonly mayIssue: boolean;
  readonly maxPathLength: number;
  /** Its key usage allows a client's part in a handshake. As in OpenSSL, key agreement counts. */
  readonly mayAuthenticate: boolean;
  /** Its extended key usage includes TLS clients. As in Java, "any" counts. */
  readonly hasClientPurpose: boolean;
  readonly hasNetscapeClientType: boolean;
  /** An extension that must be obeyed and that we do not implement. */
  readonly unsupportedExtension: string | undefined;
}

interface Extension {
  readonly oid: string;
  readonly critical: boolean;
  readonly value: Buffer;
}

/** Undefined if the bytes are not an X.509 certificate. */
export function parseCertificate(der: Uint8Array): Certificate | undefined {
  try {
    return readCertificate(asBuffer(der));
  } catch {
    return undefined;
  }
}

function readCertificate(der: Buffer): Certificate {
  const fields = childrenOf(childrenOf(readElements(der)[0])[0]);
  const [serialNumber, algorithm, issuer, validity, subject, publicKey, ...optional] = fields.slice(
    fields[0]?.tag === explicit(0) ? 1 : 0,
  );
  if (!serialNumber || !issuer || !publicKey) throw new Error('a field is missing');
  const [notBefore, notAfter] = childrenOf(validity);
  const subjectName = readName(subject);
  const extensions = readExtensions(optional, explicit(3));
  return {
    der,
    subjectName,
    subject: printName(subjectName),
    issuer: printName(readName(issuer)),
    encodedIssuer: issuer.encoded,
    serialNumber: serialNumber.encoded,
    notBefore: readValidity(notBefore),
    notAfter: readValidity(notAfter),
    signatureAlgorithm: readOid(childrenOf(algorithm)[0]),
    ...readAuthority(extensions),
    ...readClientUse(extensions),
    unsupportedExtension: extensions.find(
      ({ oid, critical }) => oid === NAME_CONSTRAINTS || (critical && !UNDERSTOOD.has(oid)),
    )?.oid,
  };
}

/** From the one of the fields that has the tag. */
export function readExtensions(fields: readonly Element[], tag: number): Extension[] {
  const wrapper = fields.find((field) => field.tag === tag);
  if (wrapper === undefined) return [];
  const extensions = childrenOf(childrenOf(wrapper, tag)[0]).map((extension) => {
    const [oid, ...rest] = childrenOf(extension);
    return { oid: readOid(oid), critical: isTrue(rest[0]), value: contentOf(rest.at(-1), TAG.octetString) };
  });
  if (new Set(extensions.map(({ oid }) => oid)).size < extensions.length) throw new Error('a repeated extension');
  return extensions;
}

function readAuthority(extensions: readonly Extension[]): Pick<Certificate, 'mayIssue' | 'maxPathLength'> {
  const constraints = contentOfExtension(extensions, BASIC_CONSTRAINTS);
  const [isCa, pathLength] = constraints ? childrenOf(constraints) : [];
  const digits = pathLength && contentOf(pathLength, TAG.integer);
  return {
    mayIssue: isTrue(isCa) && allowsAny(extensions, KEY_USAGE, KEY_CERT_SIGN),
    maxPathLength: digits ? digits.readIntBE(0, digits.length) : Number.POSITIVE_INFINITY,
  };
}

function readClientUse(
  extensions: readonly Extension[],
): Pick<Certificate, 'mayAuthenticate' | 'hasClientPurpose' | 'hasNetscapeClientType'> {
  const purposes = contentOfExtension(extensions, EXTENDED_KEY_USAGE);
  return {
    mayAuthenticate: allowsAny(extensions, KEY_USAGE, DIGITAL_SIGNATURE | KEY_AGREEMENT),
    hasClientPurpose: !purposes || childrenOf(purposes).some((purpose) => CLIENT_PURPOSES.has(readOid(purpose))),
    hasNetscapeClientType: allowsAny(extensions, NETSCAPE_TYPE, NETSCAPE_CLIENT),
  };
}

/** For an extension that is a string of bits. A certificate without it is not restricted. */
function allowsAny(extensions: readonly Extension[], oid: string, bits: number): boolean {
  const allowed = contentOfExtension(extensions, oid);
  return !allowed || ((contentOf(allowed, TAG.bitString)[1] ?? 0) & bits) !== 0;
}

function contentOfExtension(extensions: readonly Extension[], wanted: string): Element | undefined {
  const extension = extensions.find(({ oid }) => oid === wanted);
  if (extension === undefined) return undefined;
  const [content] = readElements(extension.value);
  if (content === undefined) throw new Error('an empty extension');
  return content;
}

function isTrue(element: Element | undefined): boolean {
  return element?.tag === TAG.boolean && Boolean(element.content[0]);
}

/** A certificate may give neither a fraction of a second nor a time zone. */
function readValidity(element: Element | undefined): number {
  const time = readTime(element);
  if (Number.isNaN(time) || /[.+-]/.test(String(element?.content))) throw new Error('malformed time');
  return time;
}
