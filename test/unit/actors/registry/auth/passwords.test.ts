import { setImmediate as nextTurn } from 'node:timers/promises';
import { hashSync } from '@node-rs/bcrypt';
import test from 'ava';
import { verifyBcrypt } from '../../../../../src/actors/registry/auth/bcrypt-tasks.ts';
import { CryptoPool } from '../../../../../src/actors/registry/auth/crypto-pool.ts';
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

const pool = new CryptoPool('bcrypt', 1);
test.after.always(() => pool.close());

/** Its clients stay, unless they are given a departure. */
function passwordsOn(threads) {
  const passwords = new Passwords(threads, 10, 20_000);
  const verify = passwords.verify.bind(passwords);
  passwords.verify = (who, secrets, departure = new AbortController()) => verify(who, secrets, departure);
  return passwords;
}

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
    const passwords = passwordsOn(pool);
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
    t.like(await passwordsOn(pool).verify(login('pw'), secrets), { reason: 'bad-credentials' });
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
  const refusal = await passwordsOn(watched).verify(login('pw'), [bcrypt(BCRYPT.replace('04', '11'))]);
  t.like(refusal, { reason: 'bcrypt-cost-too-high' });
  t.is(watched.runs, 0);
});

test('equal checks share one hash, which is remembered for that stored hash only', async (t) => {
  const watched = watchedPool();
  const passwords = passwordsOn(watched);
  const check = async (hash = BCRYPT) => refusalIn(await passwords.verify(login('pw'), [bcrypt(hash)]));
  t.deepEqual(await Promise.all(Array.from({ length: 50 }, () => check())), Array(50).fill(undefined));
  t.is(await check(), undefined);
  t.is(watched.runs, 1);
  t.like(await check(hashSync('changed', 4)), { reason: 'bad-credentials' });
});

test('a known device passes a queue that guesses at its password have filled', async (t) => {
  const watched = watchedPool();
  const passwords = passwordsOn(watched);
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

const LEFT = { reason: 'authentication-overloaded', detail: 'the client left before its password had been checked' };

/** A pool of one thread whose hashes end when the test says so. A password is the end of its hash. */
function steppedPool() {
  const stepped = {
    threads: 1,
    started: [],
    finish: () => {},
    run(_name, { password, hash }) {
      stepped.started.push(password);
      return new Promise((resolve) => {
        stepped.finish = () => resolve(hash === hashOf(password));
      });
    },
    step() {
      stepped.finish();
      return nextTurn();
    },
  };
  return stepped;
}

const hashOf = (password) => `$2a$04$${password.padStart(53, '.')}`;

/** Its auth-id is its password. */
function attempt(passwords, password, stored = [password]) {
  const departure = new AbortController();
  const client = { leave: () => departure.abort(), result: undefined };
  const result = passwords.verify(login(password, password), stored.map(hashOf).map(bcrypt), departure);
  void Promise.resolve(result).then((known) => Object.assign(client, { result: known }));
  return client;
}

test('a hash starts only while one of its clients is there, and one that has begun serves the retry', async (t) => {
  const stepped = steppedPool();
  const passwords = passwordsOn(stepped);
  const [running, gone, twin, stays, back] = ['running', 'gone', 'shared', 'shared', 'back'].map((password) =>
    attempt(passwords, password),
  );
  for (const client of [running, gone, twin, back]) client.leave();
  const again = attempt(passwords, 'back');
  await nextTurn();
  for (const { result } of [running, gone, twin, back]) t.like(result, LEFT);
  t.is(passwords.depth, 3);

  while (passwords.depth > 0) await stepped.step();
  const retry = attempt(passwords, 'running');
  await nextTurn();
  for (const { result } of [stays, again, retry]) t.truthy(result.stored);
  t.deepEqual(stepped.started, ['running', 'shared', 'back']);
});

/** Time is counted in hashes. Each device gives up after `patience`, and is back after `pause`. */
async function storm(passwords, stepped, { devices, patience, pause, storedFor, eachStep }) {
  const outside = new Map(Array.from({ length: devices }, (_, at) => [`d${at}`, undefined]));
  let [steps, refused] = [0, 0];
  for (; outside.size > 0 && steps < 3 * devices + 100; steps++) {
    eachStep?.(steps);
    const phase = steps % (patience + pause);
    for (const [name, client] of phase === 0 || phase === patience ? outside : []) {
      if (client?.result?.stored) outside.delete(name);
      else if (phase === 0) outside.set(name, attempt(passwords, name, storedFor?.(name)));
      else if (client.result) refused++;
      else client.leave();
    }
    await stepped.step();
  }
  return { outside: outside.size, steps, refused };
}

test('5,000 devices that time out and retry are not refused, and cost one hash each', async (t) => {
  const stepped = steppedPool();
  const { outside, steps, refused } = await storm(passwordsOn(stepped), stepped, {
    devices: 5000,
    patience: 1000,
    pause: 1,
  });
  t.deepEqual({ outside, refused, hashes: stepped.started.length }, { outside: 0, refused: 0, hashes: 5000 });
  t.true(steps <= 5000 + 2 * 1001, `${steps} steps`);
});

test('devices whose second secret is the right one do not spend their retries on the first', async (t) => {
  const stepped = steppedPool();
  const storedFor = (name) => [`old${name}`, name];
  const { outside } = await storm(passwordsOn(stepped), stepped, { devices: 100, patience: 10, pause: 1, storedFor });
  t.deepEqual({ outside, hashes: stepped.started.length }, { outside: 0, hashes: 200 });
});

test('devices that time out get past guesses that keep the queue longer than their patience', async (t) => {
  const stepped = steppedPool();
  const passwords = passwordsOn(stepped);
  const guess = (name) => attempt(passwords, `guess${name}`, [`other${name}`]);
  for (let at = 0; at < 30; at++) guess(`early${at}`);
  t.like(await storm(passwords, stepped, { devices: 20, patience: 10, pause: 10, eachStep: guess }), { outside: 0 });
});
