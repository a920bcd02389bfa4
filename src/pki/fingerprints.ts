// Short names for secrets, CAs and certificates, which adapters and the bundled registry must make alike.
import { hash } from 'node:crypto';
import type { JsonObject } from '../hono/model.ts';
import { contentOf, keyBitsOf, readElements, TAG } from '../hono/x509/der.ts';

/** 96 bits, in Base64. */
const LENGTH = 16;

/** Of the hash or key alone, so that a secret stays the same when its comment or dates are edited. */
export function secretFingerprint({ salt, key, 'pwd-hash': passwordHash }: JsonObject): string {
  return fingerprintOf(JSON.stringify([salt || undefined, passwordHash, key]));
}

/** Of a SubjectPublicKeyInfo in Base64. People see and type it, so it is hexadecimal. */
export function caFingerprint(publicKey: string): string {
  return hash('sha256', Buffer.from(publicKey, 'base64'), 'hex').slice(0, 24);
}

/** Serial numbers are unique only for one name and key. The name is canonical, and the key is in Base64. */
export function issuerFingerprint(name: string, publicKey: string): string {
  return fingerprintOf(Buffer.concat([Buffer.from(`${name}\0`), keyBitsOf(Buffer.from(publicKey, 'base64'))]));
}

/** Of a serial number in DER. Some CAs pad theirs with zeros in one place and not in another. */
export function serialFingerprint(serialNumber: Buffer): string {
  const digits = contentOf(readElements(serialNumber)[0], TAG.integer);
  return fingerprintOf(digits.subarray(digits.findIndex((byte) => byte !== 0)));
}

/** What a CRL is asked about. */
export function certificateId(issuer: string, serial: string): string {
  return issuer + serial;
}

/** Undefined if it is no such id. */
export function partsOfCertificateId(id: string): [issuer: string, serial: string] | undefined {
  return id.length === 2 * LENGTH && /^[\w-]+$/.test(id) ? [id.slice(0, LENGTH), id.slice(LENGTH)] : undefined;
}

function fingerprintOf(data: string | Buffer): string {
  return hash('sha256', data, 'base64url').slice(0, LENGTH);
}
