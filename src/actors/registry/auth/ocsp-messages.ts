// The requests and responses of RFC 6960. Only the crypto pool loads this, and only when a CA asks for OCSP.
import { constants, createPublicKey, hash, type KeyObject, randomBytes, verify, X509Certificate } from 'node:crypto';
import { Null, OctetString } from 'asn1js';
import * as pki from 'pkijs';
import { type Failure, failure } from '../../../hono/failure.ts';
import { isCertifiedBy } from './certificate-path.ts';

const SHA_1 = '1.3.14.3.2.26';
const RSA_PSS = '1.2.840.113549.1.1.10';
const AUTHORITY_INFO_ACCESS = '1.3.6.1.5.5.7.1.1';
const OCSP_ACCESS = '1.3.6.1.5.5.7.48.1';
const BASIC_RESPONSE = '1.3.6.1.5.5.7.48.1.1';
const NONCE = '1.3.6.1.5.5.7.48.1.2';
const OCSP_SIGNING = '1.3.6.1.5.5.7.3.9';
const URI_NAME = 6;

const NONCE_BYTES = 16;
const CLOCK_SKEW_MS = 15 * 60_000;
const MAX_RESPONDER_CERTIFICATES = 8;

const STATUS_TAG = { good: 0, revoked: 1 };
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
  const nonce = withNonce ? new OctetString({ valueHex: randomBytes(NONCE_BYTES) }).toBER() : undefined;
  const tbsRequest = new pki.TBSRequest({
    requestList: [new pki.Request({ reqCert: idOf(subject) })],
    ...(nonce && { requestExtensions: [new pki.Extension({ extnID: NONCE, extnValue: nonce })] }),
  });
  const { extensions } = pki.Certificate.fromBER(new Uint8Array(subject.leaf));
  const access: pki.InfoAccess | undefined = extensions?.find(
    ({ extnID }) => extnID === AUTHORITY_INFO_ACCESS,
  )?.parsedValue;
  return {
    body: new Uint8Array(new pki.OCSPRequest({ tbsRequest }).toSchema(true).toBER()),
    nonce: nonce && new Uint8Array(nonce),
    uris: (access?.accessDescriptions ?? [])
      .filter(({ accessMethod, accessLocation }) => accessMethod === OCSP_ACCESS && accessLocation.type === URI_NAME)
      .map(({ accessLocation }) => String(accessLocation.value)),
  };
}

/** Undefined only if the response is trusted, in date, and calls this very certificate good. */
export function checkResponse(exchange: OcspExchange): Failure | undefined {
  try {
    const { responseStatus, responseBytes } = pki.OCSPResponse.fromBER(new Uint8Array(exchange.response));
    const status = responseStatus.valueBlock.valueDec;
    if (status !== 0) return failure('ocsp-unavailable', `the responder answers ${RESPONSE_ERRORS[status] ?? status}`);
    if (responseBytes?.responseType !== BASIC_RESPONSE) return invalid('is not of the basic type');
    return checkBasicResponse(pki.BasicOCSPResponse.fromBER(responseBytes.response.getValue()), exchange);
  } catch {
    return invalid('is malformed');
  }
}

function checkBasicResponse(response: pki.BasicOCSPResponse, exchange: OcspExchange): Failure | undefined {
  if (!trustedKeys(response, exchange).some((key) => isSignedBy(response, key))) {
    return invalid('is signed neither by the CA, nor by a responder that it has certified, nor by ocsp-responder-cert');
  }
  const { responses, responseExtensions = [] } = response.tbsResponseData;
  const echoed = responseExtensions.find(({ extnID }) => extnID === NONCE)?.extnValue.valueBlock.valueHexView;
  if (exchange.nonce && echoed && Buffer.compare(exchange.nonce, echoed) !== 0) return invalid('has another nonce');
  const id = idOf(exchange);
  const answers = responses.filter(({ certID }) => certID.isEqual(id));
  if (answers.length === 0) return invalid('is about another certificate');
  const hasStatus = (tag: number) => (answer: pki.SingleResponse) => answer.certStatus.idBlock.tagNumber === tag;
  if (answers.some(hasStatus(STATUS_TAG.revoked))) return failure('certificate-revoked', 'the certificate is revoked');
  if (!answers.every(hasStatus(STATUS_TAG.good))) {
    return failure('ocsp-status-unknown', 'the responder does not know the certificate');
  }
  const extensions = [...responseExtensions, ...answers.flatMap(({ singleExtensions = [] }) => singleExtensions)];
  if (extensions.some(({ critical, extnID }) => critical && extnID !== NONCE)) {
    return invalid('has a critical extension that is not supported');
  }
  return answers.some((answer) => isCurrent(answer, exchange.now)) ? undefined : invalid('is out of date');
}

/** The name is hashed as the certificate encodes it, which is what RFC 6960 asks for. */
function idOf({ leaf, issuerKey }: OcspSubject): pki.CertID {
  const { issuer, serialNumber } = pki.Certificate.fromBER(new Uint8Array(leaf));
  const { subjectPublicKey } = pki.PublicKeyInfo.fromBER(new Uint8Array(issuerKey));
  const digestOf = (bytes: Uint8Array): OctetString => new OctetString({ valueHex: hash('sha1', bytes, 'buffer') });
  return new pki.CertID({
    hashAlgorithm: new pki.AlgorithmIdentifier({ algorithmId: SHA_1, algorithmParams: new Null() }),
    issuerNameHash: digestOf(new Uint8Array(issuer.valueBeforeDecode)),
    issuerKeyHash: digestOf(subjectPublicKey.valueBlock.valueHexView),
    serialNumber,
  });
}

function* trustedKeys({ certs = [] }: pki.BasicOCSPResponse, exchange: OcspExchange): Generator<KeyObject> {
  const issuerKey = createPublicKey({ key: Buffer.from(exchange.issuerKey), format: 'der', type: 'spki' });
  yield issuerKey;
  for (const certificate of certs.slice(0, MAX_RESPONDER_CERTIFICATES)) {
    const delegate = new X509Certificate(Buffer.from(certificate.toSchema().toBER()));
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
    return certificate === undefined ? undefined : new X509Certificate(Buffer.from(certificate, 'base64')).publicKey;
  } catch {
    return undefined;
  }
}

/** By Node and not by PKI.js, whose Web Crypto knows fewer curves than a CA may use. */
function isSignedBy(
  { tbsResponseData, signatureAlgorithm, signature }: pki.BasicOCSPResponse,
  key: KeyObject,
): boolean {
  const digest = pki.getCrypto(true).getHashAlgorithm(signatureAlgorithm).replace('-', '') || undefined;
  const padding = signatureAlgorithm.algorithmId === RSA_PSS ? constants.RSA_PKCS1_PSS_PADDING : undefined;
  try {
    return verify(digest, tbsResponseData.tbsView, { key, padding }, signature.valueBlock.valueHexView);
  } catch {
    // The algorithm is not one for this key; another key may still fit.
    return false;
  }
}

/** As in Java, an answer that names no next update is good only for the clock skew. */
function isCurrent({ thisUpdate, nextUpdate = thisUpdate }: pki.SingleResponse, now: number): boolean {
  return thisUpdate.getTime() - CLOCK_SKEW_MS <= now && now <= nextUpdate.getTime() + CLOCK_SKEW_MS;
}

function invalid(fault: string): Failure {
  return failure('ocsp-answer-invalid', `the responder's answer ${fault}`);
}
