import { type ConnectionOptions, checkServerIdentity, type DetailedPeerCertificate } from 'node:tls';
import { isStrong } from '../util/certificate-strength.ts';
import { certificateFromDer } from '../util/der-certificate.ts';
import type { PeerTls } from './settings.ts';

/** As in Java, every certificate of a trust store is an anchor: an issuing CA will do, and so will the server's own. */
export function trusting(ca: string[] | undefined): Pick<ConnectionOptions, 'ca' | 'allowPartialTrustChain'> {
  return { ca, allowPartialTrustChain: ca !== undefined };
}

/** The options of `node:tls` for a connection to a peer. */
export function connectionOptionsOf({ policy, clientKey, verifyHostname }: PeerTls): ConnectionOptions {
  return {
    ...policy,
    ...trusting(policy.ca),
    ...clientKey,
    checkServerIdentity: (name, certificate) =>
      (policy.isLevelLowered ? weaknessOf(certificate as DetailedPeerCertificate) : undefined) ??
      (verifyHostname ? checkServerIdentity(name, certificate) : undefined),
  };
}

/** At security level 0, OpenSSL takes any key. */
function weaknessOf(link: DetailedPeerCertificate): Error | undefined {
  if (!isStrong(certificateFromDer(link.raw))) return new Error('a certificate has a weak key or signature');
  return link.issuerCertificate && link.issuerCertificate !== link ? weaknessOf(link.issuerCertificate) : undefined;
}
