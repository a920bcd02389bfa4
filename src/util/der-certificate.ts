import { X509Certificate } from 'node:crypto';

/**
 * Node looks for PEM anywhere in the bytes that it is given. A certificate could therefore quote another one, and have
 * that checked in its place.
 */
export function certificateFromDer(der: Uint8Array): X509Certificate {
  const text = Buffer.from(der).toString('base64');
  return new X509Certificate(`-----BEGIN CERTIFICATE-----\n${text}\n-----END CERTIFICATE-----\n`);
}
