// Certificate revocation lists, as RFC 5280 defines them.
import { readExtensions } from './certificate.ts';
import { childrenOf, contentOf, type Element, explicit, readElements, readTime, TAG } from './der.ts';
import { printName, readName } from './dn.ts';

const CRL_NUMBER = '2.5.29.20';
const DELTA_INDICATOR = '2.5.29.27';
const DISTRIBUTION_POINT = '2.5.29.28';
/** The others name the issuer and its key. */
const UNDERSTOOD = new Set([CRL_NUMBER, DISTRIBUTION_POINT, '2.5.29.18', '2.5.29.35']);

/** By the tag of their field in the distribution point. */
const UNSUPPORTED_SCOPES = new Map([
  [0x83, 'covers only some reasons for revocation'],
  [0x84, 'is an indirect one, which may name certificates of other CAs'],
  [0x85, 'covers only attribute certificates'],
]);

export interface Crl {
  readonly signed: readonly [data: Element, algorithm: Element, signature: Element];
  /** RFC 2253. */
  readonly issuer: string;
  readonly number: bigint | undefined;
  /** Epoch milliseconds. */
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
  /** Its issuing distribution point, in hexadecimal. A CA that splits its list gives each part its own. */
  readonly scope: string;
  /** In DER. */
  readonly serialNumbers: readonly Buffer[];
  /** Why it cannot be taken for the CA's whole list. */
  readonly fault: string | undefined;
}

/** Undefined if the bytes are not a CRL. */
export function parseCrl(der: Buffer): Crl | undefined {
  try {
    return readCrl(der);
  } catch {
    return undefined;
  }
}

function readCrl(der: Buffer): Crl {
  const [whole, surplus] = readElements(der);
  const [data, algorithm, signature] = childrenOf(whole);
  if (surplus || !data || !algorithm || !signature) throw new Error('not one signed object');
  const fields = childrenOf(data);
  const [, issuer, thisUpdate, ...optional] = fields.slice(fields[0]?.tag === TAG.integer ? 1 : 0);
  const nextUpdate = optional.find(({ tag }) => tag === TAG.utcTime || tag === TAG.generalizedTime);
  const entries = optional.find(({ tag }) => tag === TAG.sequence);
  const extensions = readExtensions(optional, explicit(0));
  const find = (wanted: string): Element | undefined =>
    extensions.filter(({ oid }) => oid === wanted).flatMap(({ value }) => readElements(value))[0];
  const [number, scope] = [find(CRL_NUMBER), find(DISTRIBUTION_POINT)];
  const unknown = extensions.find(({ oid, critical }) => critical && !UNDERSTOOD.has(oid));
  const faults = [
    find(DELTA_INDICATOR) && "is a delta CRL, which has only the changes since the CA's full one",
    ...(scope ? childrenOf(scope) : []).map(({ tag, content }) => content.some(Boolean) && UNSUPPORTED_SCOPES.get(tag)),
    unknown && `has the critical extension ${unknown.oid}`,
  ];
  return {
    signed: [data, algorithm, signature],
    issuer: printName(readName(issuer)),
    number: number && BigInt(`0x${contentOf(number, TAG.integer).toString('hex')}`),
    thisUpdate: requiredTime(thisUpdate),
    nextUpdate: nextUpdate && requiredTime(nextUpdate),
    scope: scope?.encoded.toString('hex') ?? '',
    // Whatever an entry says of its reason or date, it is listed and so revoked.
    serialNumbers: entries ? childrenOf(entries).map(serialNumberOf) : [],
    fault: faults.find((fault) => typeof fault === 'string'),
  };
}

function serialNumberOf(entry: Element): Buffer {
  const [serialNumber] = childrenOf(entry);
  if (serialNumber?.tag !== TAG.integer) throw new Error('an entry has no serial number');
  return serialNumber.encoded;
}

function requiredTime(element: Element | undefined): number {
  const time = readTime(element);
  if (Number.isNaN(time)) throw new Error('malformed time');
  return time;
}
