import { createHmac } from 'node:crypto';
import test from 'ava';
import { parseToken, verifyToken } from '../../../../../src/actors/registry/auth/token.ts';
import { tokenKey } from '../../../../support/tokens.ts';

const NOW = 1_800_000_000;
const DAY = 86_400;
const CLIENT_ID = 'tenants/acme/devices/d1';
const [ec, rsa, p521] = [tokenKey(), tokenKey('rsa'), tokenKey('ec', 'P-521')];
const secrets = [{}, { key: 'junk' }, ec.secret, rsa.secret, p521.secret];

const encode = (json) => Buffer.from(JSON.stringify(json)).toString('base64url');
const verify = async (text) => (await verifyToken(parseToken(text, CLIENT_ID), secrets, NOW * 1000))?.reason;
const times = { iat: NOW, exp: NOW + 60 };

const IDENTITIES = [
  [{ aud: 'hono-adapter', tid: 't', sub: 's' }, CLIENT_ID, { tenantId: 't', authId: 's', issuer: 's' }],
  [{ aud: ['x', 'hono-adapter'], tid: 't', sub: 's', iss: 'i' }, 'c', { tenantId: 't', authId: 's', issuer: 'i' }],
  [{ aud: 'x', tid: 't', iss: 'i' }, CLIENT_ID, { tenantId: 'acme', authId: 'd1', issuer: 'd1' }],
  [{ exp: 1000 }, 'acme/x/d1', { tenantId: 'acme', validUntil: 1_600_000 }],
];
for (const [claims, clientId, expected] of IDENTITIES) {
  test(`identity of ${JSON.stringify(claims)}`, (t) => t.like(parseToken(`x.${encode(claims)}.x`, clientId), expected));
}

test('anything else is a plain password', (t) => {
  t.is(parseToken('www.example.com', CLIENT_ID), undefined);
  t.is(parseToken(`x.${encode([])}.x`, CLIENT_ID), undefined);
  t.is(parseToken(`x.${encode({})}.x`, 'acme/d1'), undefined);
  t.is(parseToken(`x.${encode({ aud: 'hono-adapter', tid: 1, sub: 's' })}.x`, CLIENT_ID), undefined);
});

for (const [alg, key] of Object.entries({ ES256: ec, ES512: p521, RS256: rsa, RS512: rsa, PS384: rsa })) {
  test(`${alg} verifies`, async (t) => t.is(await verify(await key.sign(times, { alg })), undefined));
}

const TIMES = [
  ['issued within the skew', { iat: NOW + 600, exp: NOW + 601 }, undefined],
  ['issued in the future', { iat: NOW + 601, exp: NOW + 602 }, 'token-rejected'],
  ['not before the future', { ...times, nbf: NOW + 601 }, 'token-rejected'],
  ['expired within the skew', { iat: NOW - 700, exp: NOW - 600 }, undefined],
  ['expired', { iat: NOW - 700, exp: NOW - 601 }, 'token-expired'],
  ['the longest life', { iat: NOW, exp: NOW + DAY + 600 }, undefined],
  ['too long a life', { iat: NOW, exp: NOW + DAY + 601 }, 'token-rejected'],
  ['no life', { iat: NOW, exp: NOW }, 'token-rejected'],
  ['no iat', { ...times, iat: undefined }, 'token-rejected'],
  ['exp as text', { ...times, exp: `${times.exp}` }, 'token-rejected'],
];
for (const [title, claims, expected] of TIMES) {
  test(`times: ${title}`, async (t) => t.is(await verify(await ec.sign(claims)), expected));
}

test('a token must be a JWT signed by a registered private key', async (t) => {
  const unsigned = (alg) => `${encode({ typ: 'JWT', alg })}.${encode(times)}`;
  const keyedWithPublicKey = createHmac('sha256', Buffer.from(rsa.secret.key, 'base64')).update(unsigned('HS256'));
  const signatureOfAnother = (await ec.sign({ ...times, other: true })).split('.')[2];
  const forgeries = [
    await tokenKey().sign(times),
    await ec.sign(times, { typ: undefined }),
    `${unsigned('none')}.`,
    `${unsigned('HS256')}.${keyedWithPublicKey.digest('base64url')}`,
    `${unsigned('ES256')}.${signatureOfAnother}`,
  ];
  for (const forgery of forgeries) t.is(await verify(forgery), 'token-rejected');
});
