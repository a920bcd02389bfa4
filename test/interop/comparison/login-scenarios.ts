import { secretOf } from '../../support/fake-registry.ts';

const [PAST, FUTURE] = ['2001-01-01T00:00:00+01:00', '2201-01-01T00:00:00Z'];
// Hashes of the password `pw`.
const BCRYPT = '04$abcdefghijklmnopqrstuuyvPXIbu7xe6/CED2DzX8z6Si09MlzlW';
const SALTED = {
  'sha-256': 'mw8ZACY04HBwTOuqgMFrgd589cRPclOZ1kqbdOPgLNk=',
  'sha-512': 'UQqCD3VBSNc6gS4iKOtiMMmqaHUbeBAkSkRlLYWIMQ5Lbckag3Z6G3lxHqoALgoATuSqmHzAYD/2t46frL5tzA==',
};

const login = (fields, data = {}) => ({
  ...data,
  async play(run) {
    Object.assign(run.failing, data.failing);
    const client = await run.connect('d', fields);
    await (client.isAccepted ? client.publish('t') : client.next('then'));
  },
});
const withSecrets = (...secrets) => login({ password: 'pw' }, { credentials: { d: { secrets } } });
const withCredentials = (d) => login({}, { credentials: { d } });
const withAdapters = (...adapters) => login({}, { tenant: { adapters } });
const hashed = (name, hash, more) => ({ 'hash-function': name, 'pwd-hash': hash, ...more });

export const LOGINS = {
  'a good login': login(),
  'MQTT 3.1': login({ version: 3 }),
  'MQTT 3.1 with a long client id': login({ version: 3, clientId: 'c'.repeat(24) }),
  'MQTT 5': login({ version: 5 }),
  'an empty client id': login({ clientId: '' }),
  'a long client id': login({ clientId: 'ü'.repeat(300) }),
  'a session that is not clean': login({ clean: false }),
  'no login': login({ username: undefined, password: undefined }),
  'no password': login({ password: undefined }),
  'a wrong password': login({ password: 'wrong' }),
  ...Object.fromEntries(
    ['d', 'd@', '@$T', 'd@nowhere', 'nobody@$T', 'D@$T', 'd@x@$T'].map((username) => [
      `the username ${username}`,
      login({ username }),
    ]),
  ),
  ...Object.fromEntries(
    Object.entries(SALTED).map(([name, hash]) => [
      `salted ${name}`,
      withSecrets(hashed(name, hash, { salt: 'AQIDBA==' })),
    ]),
  ),
  ...Object.fromEntries(
    ['2a', '2b', '2y'].map((kind) => [`bcrypt ${kind}`, withSecrets(hashed('bcrypt', `$${kind}$${BCRYPT}`))]),
  ),
  'a password in UTF-8': login({ password: 'pä水' }, { credentials: { d: { secrets: [secretOf('pä水')] } } }),
  'an unknown hash function': withSecrets(secretOf('pw', { 'hash-function': 'md5' })),
  'no hash function': withSecrets(secretOf('pw', { 'hash-function': undefined })),
  'a secret in date': withSecrets(secretOf('pw', { 'not-before': PAST, 'not-after': FUTURE })),
  'an expired secret': withSecrets(secretOf('pw', { 'not-after': PAST })),
  'a future secret': withSecrets(secretOf('pw', { 'not-before': FUTURE })),
  'a disabled secret': withSecrets(secretOf('pw', { enabled: false })),
  'the second secret': withSecrets(secretOf('other'), secretOf('pw')),
  'no secrets': withSecrets(),
  'disabled credentials': withCredentials({ enabled: false }),
  'credentials of another auth-id': withCredentials({ 'auth-id': 'e' }),
  'credentials of another type': withCredentials({ type: 'psk' }),
  'an auth-id that is not the device id': withCredentials({ 'device-id': 'stranger' }),
  'a disabled device': withCredentials({ 'device-id': 'disabled' }),
  'a disabled tenant': login({}, { tenant: { enabled: false } }),
  'a disabled tenant and a wrong password': login({ password: 'wrong' }, { tenant: { enabled: false } }),
  'an enabled adapter': withAdapters({ type: 'hono-mqtt', enabled: true }),
  'a disabled adapter': withAdapters({ type: 'hono-mqtt', enabled: false }),
  'an adapter entry without a flag': withAdapters({ type: 'hono-mqtt' }),
  'only other adapters': withAdapters({ type: 'hono-http', enabled: true }),
  'an empty list of adapters': withAdapters(),
  ...Object.fromEntries(
    ['tenant', 'credentials', 'registration'].flatMap((api) =>
      [400, 403, 404, 500, 503].map((status) => [
        `${status} from the ${api} service`,
        login({}, { failing: { [api]: status } }),
      ]),
    ),
  ),
  'a PUBLISH before the CONNACK': {
    async play(run) {
      const pipelined = [{ cmd: 'publish', topic: 't', payload: 'x', qos: 1, messageId: 1 }];
      await (await run.connect('d', { pipelined })).next('then');
    },
  },
  'a second CONNECT': {
    play: async (run) => (await run.connect('d')).ask('again', { cmd: 'connect', clientId: 'client' }),
  },
  'two connections with one client id': {
    async play(run) {
      const clients = [await run.connect('d'), await run.connect('d')];
      for (const client of clients) await client.publish('t');
    },
  },
  'a Will': {
    async play(run) {
      (await run.connect('d', { will: { topic: 'e', payload: 'gone', qos: 1 } })).vanish();
      await (await run.connect('d')).publish('e');
    },
  },
  'a keep-alive that runs out': { play: async (run) => (await run.connect('d', { keepalive: 4 })).next('then') },
  'PINGREQ and DISCONNECT': {
    async play(run) {
      const client = await run.connect('d');
      await client.ping();
      await client.ask('disconnect', { cmd: 'disconnect' });
    },
  },
};
