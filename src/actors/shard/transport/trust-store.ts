import { X509Certificate } from 'node:crypto';
import { createServer, getCACertificates, type Server, setDefaultCACertificates, type TlsOptions } from 'node:tls';
import { allowPartialTrustChain } from '../../../util/node-tls-internals.ts';

/** The CAs' names help a client to choose its certificate. But small TLS stacks refuse a long list, and 64 KB end all. */
const MAX_NAMES_LENGTH = 2048;

/** OpenSSL's trust settings that say "for clientAuth", in DER. */
const CLIENT_AUTH_TRUST = Buffer.from('300c300a06082b06010505070302', 'hex');

/** A server that checks clients' certificates against a trust store. As in Java, any certificate in it is an anchor. */
export function createTrustingServer(options: TlsOptions, trustStore: readonly string[] | undefined): Server {
  const anchors = trustStore?.map((pem) => new X509Certificate(pem));
  const namesLength = anchors?.reduce((sum, { subject = '' }) => sum + subject.length, 0) ?? 0;
  if (namesLength <= MAX_NAMES_LENGTH) return createServer({ ...options, ca: anchors?.map(trustedForClients) });

  // Node names every CA that it is given, but not the thread's default ones, of which a server keeps its own copy.
  const defaults = defaultCas();
  setDefaultCACertificates([...(trustStore ?? [])]);
  try {
    const server = createServer({ ...options, ca: undefined });
    allowPartialTrustChain(server);
    return server;
  } finally {
    setDefaultCACertificates(defaults);
  }
}

function defaultCas(): string[] {
  const listed = getCACertificates('default');
  // With --use-openssl-ca, Node lists only the extra ones.
  return listed.length > getCACertificates('extra').length ? listed : [...getCACertificates('system'), ...listed];
}

/** OpenSSL wants to be told that a certificate is an anchor, unless it is self-signed. */
function trustedForClients({ raw }: X509Certificate): string {
  const lines = Buffer.concat([raw, CLIENT_AUTH_TRUST])
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----\n`;
}
