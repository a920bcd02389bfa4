import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { certificateFromDer } from '../../src/util/der-certificate.ts';

// Certificates with any name and any flaw, which no well-behaved library would issue.

const DAY_MS = 86_400_000;
const OIDS = {
  CN: '2.5.4.3',
  C: '2.5.4.6',
  L: '2.5.4.7',
  ST: '2.5.4.8',
  STREET: '2.5.4.9',
  O: '2.5.4.10',
  OU: '2.5.4.11',
  UID: '0.9.2342.19200300.100.1.1',
  DC: '0.9.2342.19200300.100.1.25',
};
const ALGORITHMS = {
  'ec sha256': '1.2.840.10045.4.3.2',
  'rsa sha256': '1.2.840.113549.1.1.11',
  'rsa md5': '1.2.840.113549.1.1.4',
};

export function der(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const size = content.length;
  const length = size < 0x80 ? [size] : size < 0x100 ? [0x81, size] : [0x82, size >> 8, size & 0xff];
  return Buffer.concat([Buffer.from([tag, ...length]), content]);
}

const sequence = (...parts) => der(0x30, ...parts);
const TRUE = der(0x01, [0xff]);

function oid(dotted) {
  const [root, second, ...arcs] = dotted.split('.').map(Number);
  const base128 = (arc, more = 0) => [...(arc > 0x7f ? base128(arc >> 7, 0x80) : []), (arc & 0x7f) | more];
  return der(0x06, ...[root * 40 + second, ...arcs].map((arc) => base128(arc)));
}

/** Takes relative names in DER order, such as `[{ O: 'Acme' }, { CN: 'pump' }]`. A value is text or ready DER. */
export function encodeName(relativeNames) {
  const attribute = ([type, value]) =>
    sequence(oid(OIDS[type] ?? type), Buffer.isBuffer(value) ? value : der(0x0c, value));
  return sequence(...relativeNames.map((attributes) => der(0x31, ...Object.entries(attributes).map(attribute))));
}

export function extension(id, critical, value = sequence()) {
  return sequence(oid(id), critical ? TRUE : [], der(0x04, value));
}

const PURPOSES = { serverAuth: '1.3.6.1.5.5.7.3.1', clientAuth: '1.3.6.1.5.5.7.3.2', any: '2.5.29.37.0' };

export const KEY_USAGE = { digitalSignature: 0x80, keyEncipherment: 0x20, keyAgreement: 0x08, keyCertSign: 0x04 };

const integer = (bits) => der(0x02, [0], Buffer.alloc(bits / 8, 0xff));
const keyInfo = (id, parameters, key) => sequence(sequence(oid(id), parameters), der(0x03, [0], key));

/** Public keys that OpenSSL will not generate, for the option `spki`. Nobody has their private keys. */
export const ODD_KEYS = {
  dsa512: keyInfo('1.2.840.10040.4.1', sequence(integer(512), integer(160), integer(504)), integer(504)),
  exponent1: keyInfo('1.2.840.113549.1.1.1', der(0x05), sequence(integer(2048), der(0x02, [1]))),
};

/** Takes a date, or days from now. */
function time(when) {
  const date = when instanceof Date ? when : new Date(Date.now() + when * DAY_MS);
  const digits = date.toISOString().replace(/\D/g, '').slice(0, 14);
  return digits < '2050' ? der(0x17, `${digits.slice(2)}Z`) : der(0x18, `${digits}Z`);
}

/** Self-signed unless it has an `issuer`. `name` is a common name or a list of relative names. */
export function issue(name, options = {}) {
  const { ca, pathLength, keyUsage, type = 'ec', bits = 2048, hash = 'sha256', days = [-1, 30] } = options;
  const { purposes, curve = 'P-256' } = options;
  const { publicKey, privateKey } = generateKeyPairSync(type, { namedCurve: curve, modulusLength: bits });
  const subject = encodeName(typeof name === 'string' ? [{ CN: name }] : name);
  const issuer = options.issuer ?? { subject, privateKey };
  const signerType = issuer.privateKey.asymmetricKeyType;
  const algorithm = sequence(oid(ALGORITHMS[`${signerType} ${hash}`]), signerType === 'rsa' ? der(0x05) : []);
  const constraints = sequence(ca ? TRUE : [], pathLength === undefined ? [] : der(0x02, [pathLength]));
  const extensions = [
    ...(ca === undefined ? [] : [extension('2.5.29.19', true, constraints)]),
    ...(keyUsage === undefined ? [] : [extension('2.5.29.15', true, der(0x03, [0, keyUsage]))]),
    ...(purposes ? [extension('2.5.29.37', false, sequence(...purposes.map((name) => oid(PURPOSES[name]))))] : []),
    ...(options.extensions ?? []),
  ];
  const spki = options.spki ?? publicKey.export({ format: 'der', type: 'spki' });
  const body = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1], randomBytes(8)),
    algorithm,
    issuer.subject,
    sequence(...days.map(time)),
    subject,
    spki,
    extensions.length > 0 ? der(0xa3, sequence(...extensions)) : [],
  );
  const bytes = sequence(body, algorithm, der(0x03, [0], sign(hash, body, issuer.privateKey)));
  return {
    subject,
    privateKey,
    der: bytes,
    publicKey: spki.toString('base64'),
    cert: certificateFromDer(bytes).toString(),
    key: privateKey.export({ format: 'pem', type: 'pkcs8' }),
  };
}

/** A PKCS#12 store without a password. OpenSSL and forge would each put only one key in. */
export function keyStoreOf(entries) {
  const tagged = (id, content) => sequence(oid(id), der(0xa0, content));
  const data = (content) => tagged('1.2.840.113549.1.7.1', der(0x04, content));
  const bags = entries.flatMap(({ privateKey, der: bytes }) => [
    tagged('1.2.840.113549.1.12.10.1.1', privateKey.export({ format: 'der', type: 'pkcs8' })),
    tagged('1.2.840.113549.1.12.10.1.3', tagged('1.2.840.113549.1.9.22.1', der(0x04, bytes))),
  ]);
  return sequence(der(0x02, [3]), data(sequence(data(sequence(...bags)))));
}
