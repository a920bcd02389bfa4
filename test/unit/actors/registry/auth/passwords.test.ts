import { hashSync } from '@node-rs/bcrypt';
import test from 'ava';
import { CryptoPool } from '../../../../../src/actors/registry/auth/crypto-pool.ts';
import { verifyBcrypt } from '../../../../../src/actors/registry/auth/crypto-tasks.ts';
import { parseLogin } from '../../../../../src/actors/registry/auth/login.ts';
import { Passwords } from '../../../../../src/actors/registry/auth/passwords.ts';

const base64 = (text) => Buffer.from(text).toString('base64');
const login = (password, authId = 'a') => ({ tenantId: 't', authId, password });

const LOGINS = [
  ['a@t', 'pw', false, login('pw')],
  ['a@b@c', 'pw', false, { ...login('pw'), tenantId: 'b@c' }],
  ['a@t', '', false, login('')],
  ['a@t', 'pw', true, { ...login('pw', 'a@t'), tenantId: 'DEFAULT_TENANT' }],
  [base64('a@t:p:w'), '', false, login('p:w')],
  ...['a', '@t', 'a@', base64('a@t')].map((username) => [username, '', false, { reason: 'bad-credentials' }]),
  [base64('a@t:pw'), 'pw', false, { reason: 'bad-credentials' }],
];
for (const [username, password, singleTenant, expected] of LOGINS) {
  test(`login ${JSON.stringify({ username, password, singleTenant })}`, (t) => {
    t.like(parseLogin(username, password, singleTenant), expected);
  });
}

const SHA_256 = { 'pwd-hash': 'MMlS+rEiw/l1nwKm2Vw3WLJGtP7iOZV7LU/uRuJhcMQ=' };
const BCRYPT = '$2a$04$abcdefghijklmnopqrstuuyvPXIbu7xe6/CED2DzX8z6Si09MlzlW';
const bcrypt = (hash) => ({ 'hash-function': 'bcrypt', 'pwd-hash': hash });

const pool = new CryptoPool();
test.after.always(() => pool.close());

const MATCHING = {
  'sha-256 by default': [SHA_256],
  'sha-256 with salt': [{ salt: 'AQIDBA==', 'pwd-hash': 'mw8ZACY04HBwTOuqgMFrgd589cRPclOZ1kqbdOPgLNk=' }],
  'sha-512 with salt': [
    {
      'hash-function': 'sha-512',
      salt: 'AQIDBA==',
      'pwd-hash': 'UQqCD3VBSNc6gS4iKOtiMMmqaHUbeBAkSkRlLYWIMQ5Lbckag3Z6G3lxHqoALgoATuSqmHzAYD/2t46frL5tzA==',
    },
  ],
  'bcrypt 2a': [bcrypt(BCRYPT)],
  'bcrypt 2b': [bcrypt(BCRYPT.replace('2a', '2b'))],
  'bcrypt 2y': [bcrypt(BCRYPT.replace('2a', '2y'))],
  'the last of several secrets': [{}, bcrypt(hashSync('other', 4)), bcrypt(BCRYPT)],
};
for (const [title, secrets] of Object.entries(MATCHING)) {
  test(`only the right password matches ${title}`, async (t) => {
    const passwords = new Passwords(pool, 10);
    t.deepEqual(await passwords.verify(login('pw'), secrets), { stored: secrets.at(-1) });
    t.like(await passwords.verify(login('pW'), secrets), { reason: 'bad-credentials' });
  });
}

const USELESS = {
  'no secret': [],
  'no hash': [{}],
  'an empty hash': [{ 'pwd-hash': '' }],
  'a plain password': [{ 'pwd-plain': 'pw' }],
  'bad Base64 in the hash': [{ 'pwd-hash': `!${SHA_256['pwd-hash']}` }],
  'bad Base64 in the salt': [{ ...SHA_256, salt: '!' }],
  'a function in upper case': [{ ...SHA_256, 'hash-function': 'SHA-256' }],
  'bcrypt with a salt of its own': [{ ...bcrypt(BCRYPT), salt: 'AQIDBA==' }],
  'an impossible cost': [bcrypt(BCRYPT.replace('04', '00'))],
};
for (const [title, secrets] of Object.entries(USELESS)) {
  test(`nothing matches ${title}`, async (t) => {
    t.like(await new Passwords(pool, 10).verify(login('pw'), secrets), { reason: 'bad-credentials' });
  });
}

const refusalIn = (result) => (result.failed ? result : undefined);

/** Counts the hashes that are computed, and holds them back while `gate` is pending. */
function watchedPool() {
  const watched = {
    threads: 1,
    runs: 0,
    gate: undefined,
    async run(_name, task) {
      watched.runs++;
      await watched.gate;
      return verifyBcrypt(task);
    },
  };
  return watched;
}

test('a cost above the cap is refused unhashed', async (t) => {
  const watched = watchedPool();
  const refusal = await new Passwords(watched, 10).verify(login('pw'), [bcrypt(BCRYPT.replace('04', '11'))]);
  t.like(refusal, { reason: 'bcrypt-cost-too-high' });
  t.is(watched.runs, 0);
});

test('equal checks share one hash, which is remembered for that stored hash only', async (t) => {
  const watched = watchedPool();
  const passwords = new Passwords(watched, 10);
  const check = async (hash = BCRYPT) => refusalIn(await passwords.verify(login('pw'), [bcrypt(hash)]));
  t.deepEqual(await Promise.all(Array.from({ length: 50 }, () => check())), Array(50).fill(undefined));
  t.is(await check(), undefined);
  t.is(watched.runs, 1);
  t.like(await check(hashSync('changed', 4)), { reason: 'bad-credentials' });
});

test('a known device passes a queue that guesses at its password have filled', async (t) => {
  const watched = watchedPool();
  const passwords = new Passwords(watched, 10);
  const check = async (password) => refusalIn(await passwords.verify(login(password), [bcrypt(BCRYPT)]));
  await check('pw');
  const gate = Promise.withResolvers();
  watched.gate = gate.promise;
  const guesses = Array.from({ length: 100 }, (_, index) => check(`guess ${index}`));
  t.like(await guesses.at(-1), { reason: 'authentication-overloaded', status: 503 });
  t.is(await check('pw'), undefined);
  t.is(passwords.depth, 9);
  gate.resolve();
  t.true((await Promise.all(guesses)).every(Boolean));
});
