// The requests and responses of RFC 6960.
import { createPublicKey, hash, type KeyObject, randomBytes } from 'node:crypto';
import { type Failure, failure } from '../../../hono/failure.ts';
import { type Certificate, parseCertificate, readExtensions } from '../../../hono/x509/certificate.ts';
import {
  childrenOf,
  contentOf,
  type Element,
  encode,
  encodeOid,
  explicit,
  keyBitsOf,
  listIn,
  readElements,
  readOid,
  readTime,
  sequence,
  TAG,
} from '../../../hono/x509/der.ts';
import { SHA_1, verifierOf } from '../../../pki/signature.ts';
import { asBuffer } from '../../../util/byte-writer.ts';
import { certificateFromDer } from '../../../util/der-certificate.ts';
import { isCertifiedBy } from './certificate-path.ts';

const BASIC_RESPONSE = '1.3.6.1.5.5.7.48.1.1';
const NONCE = '1.3.6.1.5.5.7.48.1.2';
const OCSP_SIGNING = '1.3.6.1.5.5.7.3.9';

const NONCE_BYTES = 16;
const CLOCK_SKEW_MS = 15 * 60_000;
const MAX_RESPONDER_CERTIFICATES = 8;

const STATUS_TAG = { good: 0x80, revoked: 0xa1 };
const RESPONSE_ERRORS: Readonly<Record<number, string>> = {
  1: 'malformedRequest',
  2: 'internalError',
  3: 'tryLater',
  5: 'sigRequired',
  6: 'unauthorized',
};

export interface OcspSubject {
  /** The certificate in question, in DER. */
  readonly leaf: Uint8Array;
  /** The SubjectPublicKeyInfo of the CA that has signed it. */
  readonly issuerKey: Uint8Array;
}

export interface OcspRequest {
  readonly body: Uint8Array;
  /** The value of the nonce extension, if the request has one. */
  readonly nonce: Uint8Array | undefined;
  /** The responders that the certificate names. */
  readonly uris: readonly string[];
}

export interface OcspExchange extends OcspSubject {
  readonly nonce: Uint8Array | undefined;
  readonly response: Uint8Array;
  /** Base64 of DER. */
  readonly responderCertificate: string | undefined;
  readonly now: number;
}

export function buildRequest(subject: OcspSubject, withNonce: boolean): OcspRequest {
  const nonce = withNonce ? encode(TAG.octetString, randomBytes(NONCE_BYTES)) : undefined;
  const id = sequence(sequence(encodeOid(SHA_1), encode(TAG.null)), idOf(subject));
  const extensions = nonce && encode(explicit(2), sequence(sequence(encodeOid(NONCE), encode(TAG.octetString, nonce))));
  return {
    // Copies: a view would take its whole buffer along to the other thread.
    body: new Uint8Array(sequence(sequence(sequence(sequence(id)), extensions ?? []))),
    nonce: nonce && new Uint8Array(nonce),
    uris: certificateFromDer(subject.leaf).toLegacyObject().infoAccess?.['OCSP - URI'] ?? [],
  };
}

/** Undefined only if the response is trusted, in date, and calls this very certificate good. */
export function checkResponse(exchange: OcspExchange): Failure | undefined {
  try {
    const [outcome, content] = childrenOf(readElements(asBuffer(exchange.response))[0]);
    const status = contentOf(outcome, TAG.enumerated).readInt8();
    if (status !== 0) return failure('ocsp-unavailable', `the responder answers ${RESPONSE_ERRORS[status] ?? status}`);
    const [type, basic] = listIn(content, explicit(0));
    if (!type || readOid(type) !== BASIC_RESPONSE) return invalid('is not of the basic type');
    const [data, algorithm, signature, certificates] = listIn(basic, TAG.octetString);
    const keys = trustedKeys(listIn(certificates, explicit(0)), exchange);
    if (data && keys.some(verifierOf(data, algorithm, signature))) return checkAnswers(childrenOf(data), exchange);
    return invalid('is signed neither by the CA, nor by a responder that it has certified, nor by ocsp-responder-cert');
  } catch {
    return invalid('is malformed');
  }
}

function checkAnswers(data: readonly Element[], exchange: OcspExchange): Failure | undefined {
  // Before the list stand a version, the responder's name and a time, none of which is a sequence.
  const [list, ...rest] = data.slice(data.findIndex(({ tag }) => tag === TAG.sequence));
  const common = readExtensions(rest, explicit(1));
  const echoed = common.find(({ oid }) => oid === NONCE)?.value;
  if (exchange.nonce && echoed && !echoed.equals(exchange.nonce)) return invalid('has another nonce');
  const id = idOf(exchange);
  const answers = childrenOf(list)
    .map(readAnswer)
    .filter((answer) => answer.id?.equals(id));
  if (answers.length === 0) return invalid('is about another certificate');
  if (answers.some(({ status }) => status === STATUS_TAG.revoked)) {
    return failure('certificate-revoked', 'the certificate is revoked');
  }
  if (answers.some(({ status }) => status !== STATUS_TAG.good)) {
    return failure('ocsp-status-unknown', 'the responder does not know the certificate');
  }
  const extensions = [...common, ...answers.flatMap((answer) => answer.extensions)];
  if (extensions.some(({ critical, oid }) => critical && oid !== NONCE)) {
    return invalid('has a critical extension that is not supported');
  }
  const { now } = exchange;
  const isCurrent = answers.some(({ from, until }) => from - CLOCK_SKEW_MS <= now && now <= until + CLOCK_SKEW_MS);
  return isCurrent ? undefined : invalid('is out of date');
}

function readAnswer(element: Element) {
  const [certificateId, status, thisUpdate, ...optional] = childrenOf(element);
  const [algorithm, ...id] = childrenOf(certificateId);
  const nextUpdate = optional.find(({ tag }) => tag === explicit(0));
  return {
    id: readOid(childrenOf(algorithm)[0]) === SHA_1 ? Buffer.concat(id.map(({ encoded }) => encoded)) : undefined,
    status: status?.tag,
    from: readTime(thisUpdate),
    // As in Java, an answer that names no next update is good only for the clock skew.
    until: readTime(nextUpdate ? readElements(nextUpdate.content)[0] : thisUpdate),
    extensions: readExtensions(optional, explicit(1)),
  };
}

/** The fields that name a certificate. Its issuer's name is hashed as it encodes it, which RFC 6960 asks for. */
function idOf({ leaf, issuerKey }: OcspSubject): Buffer {
  const { encodedIssuer, serialNumber } = parseCertificate(leaf) as Certificate;
  const digestOf = (bytes: Buffer): Buffer => encode(TAG.octetString, hash('sha1', bytes, 'buffer'));
  return Buffer.concat([digestOf(encodedIssuer), digestOf(keyBitsOf(asBuffer(issuerKey))), serialNumber]);
}

function* trustedKeys(certificates: readonly Element[], exchange: OcspExchange): Generator<KeyObject> {
  const issuerKey = createPublicKey({ key: Buffer.from(exchange.issuerKey), format: 'der', type: 'spki' });
  yield issuerKey;
  for (const { encoded } of certificates.slice(0, MAX_RESPONDER_CERTIFICATES)) {
    const delegate = certificateFromDer(encoded);
    const isInDate = delegate.validFromDate.getTime() <= exchange.now && exchange.now <= delegate.validToDate.getTime();
    if (isInDate && delegate.keyUsage?.includes(OCSP_SIGNING) && isCertifiedBy(issuerKey, delegate)) {
      yield delegate.publicKey;
    }
  }
  const configured = keyOf(exchange.responderCertificate);
  if (configured) yield configured;
}

function keyOf(certificate: string | undefined): KeyObject | undefined {
  try {
    return certificate === undefined ? undefined : certificateFromDer(Buffer.from(certificate, 'base64')).publicKey;
  } catch {
    return undefined;
  }
}

function invalid(fault: string): Failure {
  return failure('ocsp-answer-invalid', `the responder's answer ${fault}`);
}
