import test from 'ava';
import * as fc from 'fast-check';
import { validatePath } from '../../../../../src/actors/registry/auth/certificate-path.ts';
import { parseCertificate } from '../../../../../src/hono/x509/certificate.ts';
import { der, extension, issue, KEY_USAGE, ODD_KEYS } from '../../../../support/pki.ts';

const { digitalSignature, keyEncipherment, keyAgreement, keyCertSign } = KEY_USAGE;
const netscapeType = (bits) => ({ extensions: [extension('2.16.840.1.113730.1.1', false, der(0x03, [0, bits]))] });

const root = issue('root', { ca: true });
const rsaRoot = issue('rsa', { ca: true, type: 'rsa' });
const weakRoot = issue('weak', { ca: true, type: 'rsa', bits: 512 });
const weakEcRoot = issue('weak ec', { ca: true, curve: 'prime192v1' });
const anchors = [
  { subjectDn: 'CN=root', publicKey: 'junk' },
  { subjectDn: 'cn = Root', publicKey: root.publicKey },
  { subjectDn: 'CN=rsa', publicKey: rsaRoot.publicKey },
  { subjectDn: 'CN=weak', publicKey: weakRoot.publicKey },
  { subjectDn: 'CN=weak ec', publicKey: weakEcRoot.publicKey },
];

/** A leaf under the root, with one intermediate for each set of options, from the top down. */
function chainThrough(...intermediates) {
  const chain = [];
  for (const options of [...intermediates, {}]) {
    chain.unshift(issue(options.name ?? `level ${chain.length}`, { issuer: chain[0] ?? root, ...options }));
  }
  return chain;
}

const leafOf = (issuer, options) => [issue('device', { issuer, ...options })];
const validate = (chain) => validatePath({ chain: chain.map(({ der }) => der), anchors, now: Date.now() });

const [leaf, lower, upper] = chainThrough({ ca: true, pathLength: 1 }, { ca: true, keyUsage: keyCertSign });

/** An extension that holds another certificate as PEM. */
const quoting = ([{ cert }]) => ({ extensions: [extension('1.2.3', false, der(0x04, `\n${cert}`))] });

const VALID = [
  ['a leaf that quotes a stranger', leafOf(root, quoting([issue('x')])), 1],
  ['a leaf of an EC anchor', leafOf(root), 1],
  ['a leaf of an RSA anchor', leafOf(rsaRoot), 2],
  ['a leaf that expires after 2049', leafOf(root, { days: [-1, 20_000] }), 1],
  ['two intermediates', [leaf, lower, upper], 1],
  ['intermediates out of order, with the root and a stranger', [leaf, root, upper, issue('x'), lower], 1],
  ['a CA that renewed its key', chainThrough({ name: 'a', ca: true, pathLength: 0 }, { name: 'a', ca: true }), 1],
  ['an unknown extension that is not critical', leafOf(root, { extensions: [extension('1.2.3', false)] }), 1],
  ['a leaf for clients and servers', leafOf(root, { purposes: ['serverAuth', 'clientAuth'] }), 1],
  ['a leaf for any purpose', leafOf(root, { purposes: ['any'] }), 1],
  ['a leaf that signs and enciphers', leafOf(root, { keyUsage: digitalSignature | keyEncipherment }), 1],
  ['a leaf for key agreement', leafOf(root, { keyUsage: keyAgreement }), 1],
  ["a leaf of Netscape's client type", leafOf(root, netscapeType(0x80)), 1],
  ['an RSA-1024 leaf', leafOf(root, { type: 'rsa', bits: 1024 }), 1],
  ['a P-224 leaf', leafOf(root, { curve: 'secp224r1' }), 1],
  ['an Ed25519 leaf', leafOf(root, { type: 'ed25519' }), 1],
  ['an intermediate for clients', chainThrough({ ca: true, purposes: ['clientAuth'] }), 1],
  ['an intermediate for any purpose', chainThrough({ ca: true, purposes: ['any'] }), 1],
  ['a weak certificate that the path does not need', [...leafOf(root), weakRoot], 1],
];
for (const [title, chain, anchor] of VALID) {
  test(`valid: ${title}`, (t) => t.like(validate(chain), { anchor }));
}

const lookAlike = issue('root', { ca: true });
const forgedCa = issue('forged', { issuer: lookAlike, ca: true, ...quoting([upper]) });
const INVALID = [
  ['a look-alike CA', leafOf(lookAlike), /no trusted CA/],
  ['a look-alike CA that is sent along', [...leafOf(lookAlike), lookAlike], /no trusted CA/],
  ['a forged leaf that quotes a real one', leafOf(lookAlike, quoting(leafOf(root))), /no trusted CA/],
  [
    'a forged intermediate that quotes a real one',
    [...leafOf({ ...upper, subject: forgedCa.subject }), forgedCa],
    /no trusted CA/,
  ],
  ['the right key under another name', leafOf({ ...root, subject: rsaRoot.subject }), /no trusted CA/],
  ['a missing intermediate', [leaf, upper], /no trusted CA/],
  ['an anchor with a short key', leafOf(weakRoot), /no trusted CA/],
  ['an expired leaf', leafOf(root, { days: [-2, -1] }), /expired/],
  ['a future leaf', leafOf(root, { days: [1, 2] }), /not valid yet/],
  ['an MD5 signature', leafOf(rsaRoot, { hash: 'md5' }), /broken hash/],
  ['an unknown critical extension', leafOf(root, { extensions: [extension('1.2.3', true)] }), /1\.2\.3/],
  ['a leaf as a CA', chainThrough({ ca: false }), /may not sign/],
  ['a CA without basic constraints', chainThrough({}), /may not sign/],
  ['a CA without keyCertSign', chainThrough({ ca: true, keyUsage: digitalSignature }), /may not sign/],
  ['an expired intermediate', chainThrough({ ca: true, days: [-2, -1] }), /intermediate .* expired/],
  ['a path that is too long', chainThrough({ ca: true, pathLength: 0 }, { ca: true, pathLength: 5 }), /longer/],
  ['name constraints', chainThrough({ ca: true, extensions: [extension('2.5.29.30', false)] }), /2\.5\.29\.30/],
  ['a leaf for servers', leafOf(root, { purposes: ['serverAuth'] }), /clientAuth/],
  ['a leaf for no purpose', leafOf(root, { purposes: [] }), /clientAuth/],
  ["a leaf of Netscape's server type", leafOf(root, netscapeType(0x40)), /Netscape/],
  ['a leaf that only enciphers', leafOf(root, { keyUsage: keyEncipherment }), /digitalSignature/],
  ['a leaf that only signs certificates', leafOf(root, { keyUsage: keyCertSign }), /digitalSignature/],
  ['an RSA-512 leaf', leafOf(root, { type: 'rsa', bits: 512 }), /weak key/],
  ['an RSA-PSS-512 leaf', leafOf(root, { type: 'rsa-pss', bits: 512 }), /weak key/],
  ['a DSA-512 leaf', leafOf(root, { spki: ODD_KEYS.dsa512 }), /weak key/],
  ['an RSA leaf with the exponent 1', leafOf(root, { spki: ODD_KEYS.exponent1 }), /weak key/],
  ['a P-192 leaf', leafOf(root, { curve: 'prime192v1' }), /weak key/],
  ['a leaf on a curve whose name has no size', leafOf(root, { curve: 'wap-wsg-idm-ecid-wtls6' }), /weak key/],
  ['an anchor on a small curve', leafOf(weakEcRoot), /no trusted CA/],
  ['an RSA-512 intermediate', chainThrough({ ca: true, type: 'rsa', bits: 512 }), /intermediate .* weak key/],
  ['a P-192 intermediate', chainThrough({ ca: true, curve: 'prime192v1' }), /intermediate .* weak key/],
  ['an intermediate for servers', chainThrough({ ca: true, purposes: ['serverAuth'] }), /intermediate .* clientAuth/],
  ['junk', [{ der: Buffer.from('junk') }], /malformed/],
];
for (const [title, chain, fault] of INVALID) {
  test(`invalid: ${title}`, (t) => t.regex(validate(chain).fault, fault));
}

test('a changed byte never yields another valid subject', async (t) => {
  const [{ der }] = leafOf(root);
  const change = (at, flip) => {
    const changed = Buffer.from(der);
    changed[at] ^= flip;
    t.true('fault' in validate([{ der: changed }]) || parseCertificate(changed).subject === 'CN=device');
  };
  await fc.assert(fc.property(fc.nat(der.length - 1), fc.integer({ min: 1, max: 255 }), change), {
    seed: 1,
    numRuns: 500,
  });
});
