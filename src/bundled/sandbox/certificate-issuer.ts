import 'reflect-metadata';
import { KeyObject, type webcrypto } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import type { KeyMaterial } from '../../config/settings.ts';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const CA_NAME = 'O=Mooring sandbox, CN=Demo CA';
const DAY_MS = 86_400_000;
/** Apple's systems refuse a server certificate that is valid for more than 825 days. */
const VALID_DAYS = 820;

export async function issueDemoCertificates(): Promise<Record<'ca' | 'server' | 'device', KeyMaterial>> {
  const caKeys = await generateKeys();

  async function issue(subject: string, keys: webcrypto.CryptoKeyPair, uses: x509.Extension[]): Promise<KeyMaterial> {
    const certificate = await x509.X509CertificateGenerator.create({
      subject,
      issuer: CA_NAME,
      notBefore: new Date(Date.now() - DAY_MS),
      notAfter: new Date(Date.now() + VALID_DAYS * DAY_MS),
      publicKey: keys.publicKey,
      signingKey: caKeys.privateKey,
      signingAlgorithm: ALGORITHM,
      extensions: [
        ...uses,
        await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
        await x509.AuthorityKeyIdentifierExtension.create(caKeys.publicKey),
      ],
    });
    const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' }) as string;
    return { key, cert: `${certificate.toString('pem')}\n` };
  }

  const leaf = (purpose: x509.ExtendedKeyUsage): x509.Extension[] => [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([purpose]),
  ];
  return {
    ca: await issue(CA_NAME, caKeys, [
      new x509.BasicConstraintsExtension(true, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ]),
    server: await issue('O=Mooring sandbox, CN=localhost', await generateKeys(), [
      ...leaf(x509.ExtendedKeyUsage.serverAuth),
      new x509.SubjectAlternativeNameExtension([
        { type: 'dns', value: 'localhost' },
        { type: 'ip', value: '127.0.0.1' },
        { type: 'ip', value: '::1' },
      ]),
    ]),
    device: await issue(
      'O=Mooring sandbox, CN=Device 4711',
      await generateKeys(),
      leaf(x509.ExtendedKeyUsage.clientAuth),
    ),
  };
}

function generateKeys(): Promise<webcrypto.CryptoKeyPair> {
  return crypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
}
