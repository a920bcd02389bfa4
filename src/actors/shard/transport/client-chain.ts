// The certificates that a client has presented in its handshake.

import type { X509Certificate } from 'node:crypto';
import { MAX_CHAIN_LENGTH } from '../../../hono/x509/certificate.ts';
import { isStrong } from '../../../util/certificate-strength.ts';

/** Leaf first. */
export function chainOf(leaf: X509Certificate): X509Certificate[] {
  const chain: X509Certificate[] = [];
  for (
    let link: X509Certificate | undefined = leaf;
    link && chain.length < MAX_CHAIN_LENGTH;
    link = link.issuerCertificate
  ) {
    chain.push(link);
  }
  return chain;
}

function isInDate({ validFromDate, validToDate }: X509Certificate): boolean {
  const now = new Date();
  return now >= validFromDate && now <= validToDate;
}

/**
 * Repeats the part of OpenSSL's check of a trust store that it leaves out: dates when a session is resumed, and the
 * strength of keys at security level 0.
 */
export function leadsToAnchor(chain: readonly X509Certificate[], anchors: readonly X509Certificate[]): boolean {
  const isFit = (link: X509Certificate): boolean => isInDate(link) && isStrong(link);
  const candidates = [...anchors, ...chain.slice(1).filter(({ ca }) => ca)];
  let link = chain.find((leaf, at) => at === 0 && isFit(leaf));
  for (let steps = 0; link !== undefined && steps <= MAX_CHAIN_LENGTH; steps++) {
    const issued: X509Certificate = link;
    if (anchors.some(({ raw }) => raw.equals(issued.raw))) return true;
    link = candidates.find((issuer) => issued.checkIssued(issuer) && isFit(issuer) && issued.verify(issuer.publicKey));
  }
  return false;
}
