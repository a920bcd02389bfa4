import { asBuffer } from '../../util/byte-writer.ts';
import { childrenOf, contentOf, type Element, readElements, readOid, TAG } from './der.ts';
import { type Name, printName, readName } from './dn.ts';

const VERSION_TAG = 0xa0;
const EXTENSIONS_TAG = 0xa3;
const UTC_TIME_TAG = 0x17;
const KEY_CERT_SIGN = 0x04;

const BASIC_CONSTRAINTS = '2.5.29.19';
const KEY_USAGE = '2.5.29.15';
const NAME_CONSTRAINTS = '2.5.29.30';

/** The others are alternative names, extended key usage and policies, none of which can fail a client's path. */
const UNDERSTOOD = new Set([BASIC_CONSTRAINTS, KEY_USAGE, '2.5.29.17', '2.5.29.37', '2.5.29.32']);

export interface Certificate {
  readonly der: Buffer;
  readonly subjectName: Name;
  /** RFC 2253. */
  readonly subject: string;
  readonly issuer: string;
  /** Epoch milliseconds. */
  readonly notBefore: number;
  readonly notAfter: number;
  /** A SubjectPublicKeyInfo. */
  readonly publicKey: Buffer;
  readonly signatureAlgorithm: string;
  /** Its basic constraints and key usage allow it to sign certificates. */
  readonly mayIssue: boolean;
  readonly maxPathLength: number;
  /** An extension that must be obeyed and that we do not implement. */
  readonly unsupportedExtension: string | undefined;
}

interface Extension {
  readonly oid: string;
  readonly critical: boolean;
  readonly value: Buffer;
}

/** Undefined if the bytes are not an X.509 certificate. Node's own parser hides the encoding of names and extensions. */
export function parseCertificate(der: Uint8Array): Certificate | undefined {
  try {
    return readCertificate(asBuffer(der));
  } catch {
    return undefined;
  }
}

function readCertificate(der: Buffer): Certificate {
  const fields = childrenOf(childrenOf(readElements(der)[0])[0]);
  const [, algorithm, issuer, validity, subject, publicKey, ...optional] = fields.slice(
    fields[0]?.tag === VERSION_TAG ? 1 : 0,
  );
  if (publicKey === undefined) throw new Error('no public key');
  const [notBefore, notAfter] = childrenOf(validity);
  const subjectName = readName(subject);
  const extensions = readExtensions(optional.find(({ tag }) => tag === EXTENSIONS_TAG));
  return {
    der,
    subjectName,
    subject: printName(subjectName),
    issuer: printName(readName(issuer)),
    notBefore: readTime(notBefore),
    notAfter: readTime(notAfter),
    publicKey: publicKey.encoded,
    signatureAlgorithm: readOid(childrenOf(algorithm)[0]),
    ...readAuthority(extensions),
    unsupportedExtension: extensions.find(
      ({ oid, critical }) => oid === NAME_CONSTRAINTS || (critical && !UNDERSTOOD.has(oid)),
    )?.oid,
  };
}

function readExtensions(wrapper: Element | undefined): Extension[] {
  if (wrapper === undefined) return [];
  const extensions = childrenOf(childrenOf(wrapper, EXTENSIONS_TAG)[0]).map((extension) => {
    const [oid, ...rest] = childrenOf(extension);
    return { oid: readOid(oid), critical: isTrue(rest[0]), value: contentOf(rest.at(-1), TAG.octetString) };
  });
  if (new Set(extensions.map(({ oid }) => oid)).size < extensions.length) throw new Error('a repeated extension');
  return extensions;
}

function readAuthority(extensions: readonly Extension[]): Pick<Certificate, 'mayIssue' | 'maxPathLength'> {
  const [constraints, usage] = [BASIC_CONSTRAINTS, KEY_USAGE].map((wanted) => {
    const extension = extensions.find(({ oid }) => oid === wanted);
    return extension && readElements(extension.value)[0];
  });
  const [isCa, pathLength] = constraints ? childrenOf(constraints) : [];
  const usageBits = usage ? (contentOf(usage, TAG.bitString)[1] ?? 0) : KEY_CERT_SIGN;
  const digits = pathLength && contentOf(pathLength, TAG.integer);
  return {
    mayIssue: isTrue(isCa) && (usageBits & KEY_CERT_SIGN) !== 0,
    maxPathLength: digits ? digits.readIntBE(0, digits.length) : Number.POSITIVE_INFINITY,
  };
}

function isTrue(element: Element | undefined): boolean {
  return element?.tag === TAG.boolean && Boolean(element.content[0]);
}

function readTime(element: Element | undefined): number {
  const text = element?.content.toString('latin1') ?? '';
  const century = text < '50' ? '20' : '19';
  const full = element?.tag === UTC_TIME_TAG ? century + text : text;
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/.exec(full);
  const time = parts ? Date.parse(`${parts.slice(1, 4).join('-')}T${parts.slice(4).join(':')}Z`) : Number.NaN;
  if (Number.isNaN(time)) throw new Error('malformed time');
  return time;
}
