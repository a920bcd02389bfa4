import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { UserError } from '../util/user-error.ts';
import { isJavaStore } from './jks.ts';
import { decodeUnicode } from './text.ts';

const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----([^-]*(?:-(?!--)[^-]*)*)-----END \1-----/g;
/** Outside the whole blocks: a line that starts or ends one, or the first characters of such a line. */
const REST_OF_BLOCK = /-----(BEGIN|END) |(^|\n)-{1,5}(B[A-Z]*)?$/;
/** A variable may have `\n` for a line break. */
const SPACE = /\s|\\n/g;

export interface Pem {
  /** For errors. */
  readonly name: string;
  readonly text: string;
}

/** Empty for the binary forms of keys and certificates: DER, PKCS#12 and JKS. */
export function pemTextOf(path: string, bytes: Buffer): string {
  const isAsn1 = bytes[0] === 0x30 && (bytes[1] ?? 0) >= 0x80;
  return isAsn1 || isJavaStore(bytes) ? '' : decodeUnicode(path, bytes);
}

/** Those whose label ends in `labelEnd`, in the strict form, so that indentation or stray blanks do no harm. */
function pemBlocks(name: string, text: string, labelEnd: string): string[] {
  if (REST_OF_BLOCK.test(text.replaceAll(BLOCK, ''))) {
    throw new UserError(`${name} is cut off within ${labelEnd === 'CRL' ? 'a CRL' : 'a key or certificate'}`);
  }
  return [...text.matchAll(BLOCK)]
    .filter(([, label = '']) => label.endsWith(labelEnd))
    .map(([, label, body = '']) => `-----BEGIN ${label}-----\n${body.replaceAll(SPACE, '')}\n-----END ${label}-----\n`);
}

export function pemCertificates(name: string, text: string): X509Certificate[] {
  return pemBlocks(name, text, 'CERTIFICATE').map((block) => {
    try {
      return new X509Certificate(block);
    } catch {
      throw new UserError(`a certificate in ${name} is damaged`);
    }
  });
}

/** In DER. */
export function pemCrls(name: string, text: string): Buffer[] {
  return pemBlocks(name, text, 'CRL').map((block) => Buffer.from(block.split('\n')[1] as string, 'base64'));
}

export function pemChain({ name, text }: Pem): X509Certificate[] {
  const certificates = pemCertificates(name, text);
  if (certificates.length === 0) throw new UserError(`${name} holds no PEM certificate`);
  return certificates;
}

/** Only Kafka's properties have a `passphrase`. */
export function pemPrivateKey({ name, text }: Pem, passphrase: string | undefined): KeyObject {
  const [key] = pemBlocks(name, text, 'PRIVATE KEY');
  if (key === undefined) throw new UserError(`${name} holds no PEM private key`);
  try {
    return createPrivateKey({ key, passphrase: passphrase ?? '' });
  } catch {
    if (!key.includes('ENCRYPTED')) throw new UserError(`the private key in ${name} is damaged`);
    if (passphrase !== undefined) throw new UserError(`ssl.key.password does not open the key in ${name}`);
    throw new UserError(`${name} is encrypted. Decrypt it: openssl pkey -in ${name} -out plain-key.pem`);
  }
}
