import { generateKeyPairSync, hash, type KeyObject, randomBytes, sign, X509Certificate } from 'node:crypto';
import type { KeyMaterial } from '../../config/settings.ts';
import { encode, encodeOid, explicit, keyBitsOf, sequence, TAG } from '../../hono/x509/der.ts';

const ECDSA_WITH_SHA_256 = sequence(encodeOid('1.2.840.10045.4.3.2'));
const TRUE = encode(TAG.boolean, [0xff]);
const DAY_MS = 86_400_000;
/** Apple's systems refuse a server certificate that is valid for more than 825 days. */
const VALID_DAYS = 820;

const IS_CA = extension('2.5.29.19', sequence(TRUE), TRUE);
const IS_LEAF = extension('2.5.29.19', sequence(), TRUE);
const SIGNS_CERTIFICATES = extension('2.5.29.15', encode(TAG.bitString, [2, 0x04]), TRUE);
const SIGNS_HANDSHAKES = extension('2.5.29.15', encode(TAG.bitString, [7, 0x80]), TRUE);
const FOR_SERVERS = extension('2.5.29.37', sequence(encodeOid('1.3.6.1.5.5.7.3.1')));
const FOR_CLIENTS = extension('2.5.29.37', sequence(encodeOid('1.3.6.1.5.5.7.3.2')));
const [DNS_NAME, IP_ADDRESS, KEY_ID] = [0x82, 0x87, 0x80];
const NAMES_LOOPBACK = extension(
  '2.5.29.17',
  sequence(
    encode(DNS_NAME, 'localhost'),
    encode(IP_ADDRESS, [127, 0, 0, 1]),
    encode(IP_ADDRESS, Buffer.alloc(15), [1]),
  ),
);

interface Party {
  readonly name: Buffer;
  readonly privateKey: KeyObject;
  readonly keyInfo: Buffer;
  readonly keyId: Buffer;
}

export function issueDemoCertificates(): Record<'ca' | 'server' | 'device', KeyMaterial> {
  const ca = party('Demo CA');
  return {
    ca: issue(ca, ca, [IS_CA, SIGNS_CERTIFICATES]),
    server: issue(ca, party('localhost'), [IS_LEAF, SIGNS_HANDSHAKES, FOR_SERVERS, NAMES_LOOPBACK]),
    device: issue(ca, party('Device 4711'), [IS_LEAF, SIGNS_HANDSHAKES, FOR_CLIENTS]),
  };
}

function party(commonName: string): Party {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const keyInfo = publicKey.export({ type: 'spki', format: 'der' });
  const part = (oid: string, text: string): Buffer =>
    encode(TAG.set, sequence(encodeOid(oid), encode(TAG.printableString, text)));
  const name = sequence(part('2.5.4.10', 'Mooring sandbox'), part('2.5.4.3', commonName));
  return { name, privateKey, keyInfo, keyId: hash('sha1', keyBitsOf(keyInfo), 'buffer') };
}

function issue(issuer: Party, subject: Party, uses: readonly Buffer[]): KeyMaterial {
  const subjectKeyId = extension('2.5.29.14', encode(TAG.octetString, subject.keyId));
  const issuerKeyId = extension('2.5.29.35', sequence(encode(KEY_ID, issuer.keyId)));
  const version3 = encode(explicit(0), encode(TAG.integer, [2]));
  const serialNumber = encode(TAG.integer, [1], randomBytes(15));
  const validity = sequence(daysFromNow(-1), daysFromNow(VALID_DAYS));
  const fields = [version3, serialNumber, ECDSA_WITH_SHA_256, issuer.name, validity, subject.name, subject.keyInfo];
  const signed = sequence(...fields, encode(explicit(3), sequence(...uses, subjectKeyId, issuerKeyId)));
  const signature = encode(TAG.bitString, [0], sign('sha256', signed, issuer.privateKey));
  return {
    key: subject.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
    cert: new X509Certificate(sequence(signed, ECDSA_WITH_SHA_256, signature)).toString(),
  };
}

function extension(oid: string, value: Buffer, critical?: Buffer): Buffer {
  return sequence(encodeOid(oid), critical ?? [], encode(TAG.octetString, value));
}

function daysFromNow(days: number): Buffer {
  const text = new Date(Date.now() + days * DAY_MS).toISOString().replace(/[-:T]|\.\d+/g, '');
  return text < '2050' ? encode(TAG.utcTime, text.slice(2)) : encode(TAG.generalizedTime, text);
}
