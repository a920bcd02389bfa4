import type { KeyObject, X509Certificate } from 'node:crypto';

export interface KeyEntry {
  readonly key: KeyObject;
  /** Leaf first. */
  readonly chain: readonly X509Certificate[];
}

/** An opened PKCS#12 or JKS file. */
export interface KeyStore {
  /** What it holds when it is used as a trust store. */
  readonly trusted: readonly X509Certificate[];
  /** Only JKS can give its keys a password other than the store's. */
  keys(keyPassword: string | undefined): KeyEntry[];
}
