import { issue } from '../../support/pki.ts';

const NO_PASSWORD = { username: undefined, password: undefined };
const FLAGS = { 'auto-provisioning-enabled': false };

let authorities = 0;

/** The tenant has a CA of its own. `chainOf(ca)` gives what the client presents, and `subject` is the auth-id of `d`. */
function presenting(chainOf, { subject = 'CN=d', login = NO_PASSWORD, tenant, type = 'ec', flags = FLAGS } = {}) {
  const name = `ca${++authorities}`;
  const ca = issue(name, { ca: true, type });
  const chain = chainOf(ca, name);
  const anchor = { 'subject-dn': `CN=${name}`, 'public-key': ca.publicKey, algorithm: type.toUpperCase() };
  return {
    tenant: { 'trusted-ca': [{ ...anchor, ...flags }], ...tenant },
    devices: { [subject]: {} },
    credentials: { [subject]: { 'device-id': 'd', secrets: [{}] } },
    async play(run) {
      run.tenant.issuer = anchor['subject-dn'];
      const tls = { key: chain[0]?.key, cert: chain.map(({ cert }) => cert).join('') };
      const client = await run.connect('stranger', { ...login, tls });
      await (client.isAccepted ? client.publish('t') : client.next('then'));
    },
  };
}

const leaf = (name, options) => (ca) => [issue(name, { issuer: ca, ...options })];
const forged = (_ca, name) => [issue('d', { issuer: issue(name, { ca: true }) })];

export const CERTIFICATES = {
  'a certificate': presenting(leaf('d')),
  'an RSA certificate': presenting(leaf('d', { type: 'rsa' }), { type: 'rsa' }),
  'a subject with escapes': presenting(leaf([{ C: 'DE' }, { O: 'Acme, Inc.' }, { CN: 'pümp #1+2' }]), {
    subject: 'CN=pümp \\#1\\+2,O=Acme\\, Inc.,C=DE',
  }),
  'a CA without the provisioning flag': presenting(leaf('d'), { flags: {} }),
  'a certificate and a password': presenting(leaf('d'), { login: {} }),
  'an unknown subject and a password': presenting(leaf('unknown'), { login: {} }),
  'a certificate of a disabled tenant': presenting(leaf('d'), { tenant: { enabled: false } }),
  'a self-signed certificate': presenting(() => [issue('d')]),
  "a certificate with the CA's name but not its signature": presenting(forged),
  'such a certificate and a password': presenting(forged, { login: {} }),
  'TLS with only a password': presenting(() => [], { login: {} }),
  'a certificate from an intermediate CA': presenting((ca) => {
    const intermediate = issue('intermediate', { ca: true, issuer: ca });
    return [issue('d', { issuer: intermediate }), intermediate];
  }),
};
