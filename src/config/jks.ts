// Java's own key store format. Numbers are big-endian, and passwords are hashed as UTF-16BE.
import { createHash, createPrivateKey, type KeyObject, type X509Certificate } from 'node:crypto';
import { childrenOf, contentOf, readElements, TAG } from '../hono/x509/der.ts';
import { certificateFromDer } from '../util/der-certificate.ts';
import { UserError } from '../util/user-error.ts';
import type { KeyStore } from './key-store.ts';

const JKS_MAGIC = 'feedfeed';
const JCEKS_MAGIC = 'cececece';
const VERSION = 2;
const ENTRY_TAG = { key: 1, certificate: 2 };
const TIME_BYTES = 8;
const DIGEST_BYTES = 20;
const DIGEST_PHRASE = 'Mighty Aphrodite';

interface Entry {
  readonly alias: string;
  /** Undefined for a trusted certificate. */
  readonly encryptedKey: Buffer | undefined;
  readonly chain: readonly X509Certificate[];
}

export function isJavaStore(bytes: Buffer): boolean {
  return [JKS_MAGIC, JCEKS_MAGIC].includes(bytes.toString('hex', 0, 4));
}

/** As in Java, the certificates can be read without a password, but then the file's checksum is not compared. */
export function parseJks(bytes: Buffer, path: string, password: string | undefined): KeyStore {
  if (bytes.toString('hex', 0, 4) === JCEKS_MAGIC) {
    throw new UserError(
      `${path} is a JCEKS store. Convert it: keytool -importkeystore -srckeystore ${path} -srcstoretype JCEKS -destkeystore ${path.replace(/\.\w+$/, '')}.p12 -deststoretype PKCS12`,
    );
  }
  const { entries, content, checksum } = readFile(bytes, path);
  if (password !== undefined && !sha1(utf16(password), DIGEST_PHRASE, content).equals(checksum)) {
    throw new UserError(`the password does not open ${path}, or the file is damaged`);
  }
  return {
    // Of a key's chain, Java trusts only the first certificate.
    trusted: entries.flatMap(({ chain }) => chain.slice(0, 1)),
    keys: (keyPassword = password) =>
      entries.flatMap(({ alias, encryptedKey, chain }) => {
        if (encryptedKey === undefined || chain.length === 0) return [];
        const name = `the key ${JSON.stringify(alias)} in ${path}`;
        if (keyPassword === undefined) throw new UserError(`${name} needs a password`);
        const key = decrypt(encryptedKey, utf16(keyPassword), name);
        if (!chain[0]?.checkPrivateKey(key)) throw new UserError(`${name} does not fit its certificate`);
        return [{ key, chain }];
      }),
  };
}

function readFile(bytes: Buffer, path: string): { entries: Entry[]; content: Buffer; checksum: Buffer } {
  let at = JKS_MAGIC.length / 2;
  const take = (length: number): Buffer => {
    if (at + length > bytes.length) throw new Error('the file ends early');
    at += length;
    return bytes.subarray(at - length, at);
  };
  const number = (): number => take(4).readUInt32BE();
  const text = (): string => take(take(2).readUInt16BE()).toString();
  const list = <Item>(read: () => Item): Item[] => {
    const items: Item[] = [];
    for (let left = number(); left > 0; left--) items.push(read());
    return items;
  };
  const certificate = (): X509Certificate => {
    if (text() !== 'X.509') throw new Error('an unknown type of certificate');
    return certificateFromDer(take(number()));
  };
  const entry = (): Entry => {
    const [tag, alias] = [number(), text()];
    take(TIME_BYTES);
    if (tag === ENTRY_TAG.certificate) return { alias, encryptedKey: undefined, chain: [certificate()] };
    if (tag !== ENTRY_TAG.key) throw new Error('an unknown type of entry');
    const [, encrypted] = childrenOf(readElements(take(number()))[0]);
    return { alias, encryptedKey: contentOf(encrypted, TAG.octetString), chain: list(certificate) };
  };
  try {
    if (number() !== VERSION) throw new Error('an unknown version');
    return { entries: list(entry), content: bytes.subarray(0, at), checksum: take(DIGEST_BYTES) };
  } catch {
    throw new UserError(`the JKS store ${path} is damaged`);
  }
}

/** The data is a salt, PKCS#8 masked with a chain of digests that starts at the salt, and a digest of the PKCS#8. */
function decrypt(data: Buffer, password: Buffer, name: string): KeyObject {
  let mask = data.subarray(0, DIGEST_BYTES);
  const plain = data.subarray(DIGEST_BYTES, -DIGEST_BYTES).map((byte, at) => {
    if (at % DIGEST_BYTES === 0) mask = sha1(password, mask);
    return byte ^ mask.readUInt8(at % DIGEST_BYTES);
  });
  if (!sha1(password, plain).equals(data.subarray(-DIGEST_BYTES))) {
    throw new UserError(`${name} has a password of its own, and the one given does not open it`);
  }
  try {
    return createPrivateKey({ key: Buffer.from(plain), format: 'der', type: 'pkcs8' });
  } catch {
    throw new UserError(`${name} is of a type that TLS cannot use`);
  }
}

function utf16(text: string): Buffer {
  return Buffer.from(text, 'utf16le').swap16();
}

function sha1(...parts: (Uint8Array | string)[]): Buffer {
  return parts.reduce((hash, part) => hash.update(part), createHash('sha1')).digest();
}
