import test from 'ava';
import * as fc from 'fast-check';
import { validatePath } from '../../../../../src/actors/registry/auth/certificate-path.ts';
import { parseCertificate } from '../../../../../src/hono/x509/certificate.ts';
import { extension, issue } from '../../../../support/pki.ts';

const DIGITAL_SIGNATURE = 0x80;
const KEY_CERT_SIGN = 0x04;

const root = issue('root', { ca: true });
const rsaRoot = issue('rsa', { ca: true, type: 'rsa' });
const weakRoot = issue('weak', { ca: true, type: 'rsa', bits: 512 });
const anchors = [
  { subjectDn: 'CN=root', publicKey: 'junk' },
  { subjectDn: 'cn = Root', publicKey: root.publicKey },
  { subjectDn: 'CN=rsa', publicKey: rsaRoot.publicKey },
  { subjectDn: 'CN=weak', publicKey: weakRoot.publicKey },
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

const [leaf, lower, upper] = chainThrough({ ca: true, pathLength: 1 }, { ca: true, keyUsage: KEY_CERT_SIGN });

const VALID = [
  ['a leaf of an EC anchor', leafOf(root), 1],
  ['a leaf of an RSA anchor', leafOf(rsaRoot), 2],
  ['a leaf that expires after 2049', leafOf(root, { days: [-1, 20_000] }), 1],
  ['two intermediates', [leaf, lower, upper], 1],
  ['intermediates out of order, with the root and a stranger', [leaf, root, upper, issue('x'), lower], 1],
  ['a CA that renewed its key', chainThrough({ name: 'a', ca: true, pathLength: 0 }, { name: 'a', ca: true }), 1],
  ['an unknown extension that is not critical', leafOf(root, { extensions: [extension('1.2.3', false)] }), 1],
];
for (const [title, chain, anchor] of VALID) {
  test(`valid: ${title}`, (t) => t.deepEqual(validate(chain), { anchor }));
}

const lookAlike = issue('root', { ca: true });
const INVALID = [
  ['a look-alike CA', leafOf(lookAlike), /no trusted CA/],
  ['a look-alike CA that is sent along', [...leafOf(lookAlike), lookAlike], /no trusted CA/],
  ['the right key under another name', leafOf({ ...root, subject: rsaRoot.subject }), /no trusted CA/],
  ['a missing intermediate', [leaf, upper], /no trusted CA/],
  ['an anchor with a short key', leafOf(weakRoot), /no trusted CA/],
  ['an expired leaf', leafOf(root, { days: [-2, -1] }), /expired/],
  ['a future leaf', leafOf(root, { days: [1, 2] }), /not valid yet/],
  ['an MD5 signature', leafOf(rsaRoot, { hash: 'md5' }), /broken hash/],
  ['an unknown critical extension', leafOf(root, { extensions: [extension('1.2.3', true)] }), /1\.2\.3/],
  ['a leaf as a CA', chainThrough({ ca: false }), /may not sign/],
  ['a CA without basic constraints', chainThrough({}), /may not sign/],
  ['a CA without keyCertSign', chainThrough({ ca: true, keyUsage: DIGITAL_SIGNATURE }), /may not sign/],
  ['an expired intermediate', chainThrough({ ca: true, days: [-2, -1] }), /intermediate .* expired/],
  ['a path that is too long', chainThrough({ ca: true, pathLength: 0 }, { ca: true, pathLength: 5 }), /longer/],
  ['name constraints', chainThrough({ ca: true, extensions: [extension('2.5.29.30', false)] }), /2\.5\.29\.30/],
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
