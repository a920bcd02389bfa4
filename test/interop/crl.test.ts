// Revocation lists as `openssl ca` makes them.
import { execFile } from 'node:child_process';
import { randomBytes, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import test from 'ava';
import { connectBare } from '../support/bare-amqp.ts';
import { connectDevice } from '../support/device.ts';
import { connackOf, serverKey } from '../support/logins.ts';
import { commandsInProcess } from '../support/registry-commands.ts';
import { startSite } from '../support/site.ts';

const site = await startSite();
const adapter = await site.adapter(serverKey(site, 'HONO_MQTT').settings);
test.after.always(site.close);

const EC = '-newkey ec -pkeyopt ec_paramgen_curve:P-256';
const PLAIN = '[ca]\ndefault_ca = own\n[own]\ndatabase = index.txt\ndefault_md = default\ndefault_crl_days = 7\n';
const NUMBERED = `${PLAIN}crlnumber = number\ncrl_extensions = more\n[more]\nauthorityKeyIdentifier = keyid
issuingDistributionPoint = critical, @point\n[point]\nfullname = URI:http://ca.example/all.crl\nonlyuser = TRUE\n`;

/** A tenant with a CA of OpenSSL's, which has certified the devices `good` and `stolen`. */
async function authority(t, key, config) {
  const app = await site.tenant(t, {});
  const { run, file, path } = commandsInProcess(t, site.storeFlags);
  const openssl = (line) => promisify(execFile)('openssl', line.split(' ').filter(Boolean), { cwd: path('.') });
  const signing = '-config ca.cnf -cert ca.pem -keyfile ca.key';
  file('ca.cnf', config);
  file('number', '01\n');
  file('index.txt', '');
  await openssl(`req -x509 ${key} -noenc -subj /O=Acme/CN=${app.id} -keyout ca.key -out ca.pem`);
  // The second has its highest bit set, and so a zero before it.
  const [good, stolen] = await Array.fromAsync(
    Object.entries({ good: '0x7f', stolen: '0x80' }),
    async ([name, serial]) => {
      const issuer = `-CA ca.pem -CAkey ca.key -set_serial ${serial}`;
      await openssl(`req -x509 ${EC} -noenc -subj /CN=${name} ${issuer} -keyout ${name}.key -out ${name}.pem`);
      const [key, cert] = ['key', 'pem'].map((ending) => readFileSync(path(`${name}.${ending}`)));
      return { protocol: 'mqtts', rejectUnauthorized: false, key, cert };
    },
  );
  await run(`tenant set ${app.id} --auto-provision --ca`, path('ca.pem'));
  const give = (name) => run(`tenant set ${app.id} --json --crl`, path(name));
  return { app, good, stolen, file, give, openssl, ca: (line) => openssl(`ca ${signing} ${line}`) };
}

const connect = (t, options) => connectDevice(t, adapter.ports.mqtts, undefined, undefined, options);
const connacks = (t, ...all) =>
  Promise.all(all.map((options) => connackOf(t, adapter.ports.mqtts, undefined, undefined, options)));

for (const [title, key, config, flags] of [
  ['RSA, version 1', '-newkey rsa:2048', PLAIN, ''],
  ['RSA with PSS', '-newkey rsa:2048', NUMBERED, '-md sha384 -sigopt rsa_padding_mode:pss'],
  ['EC', EC, NUMBERED, '-md sha512 -crldays 20000'],
  ['Ed25519', '-newkey ed25519', NUMBERED, ''],
]) {
  test.serial(`${title}: an empty list lets all in, and the next shuts one out`, async (t) => {
    const { good, stolen, give, openssl, ca } = await authority(t, key, config);
    await ca(`-gencrl ${flags} -out empty.pem`);
    await openssl('crl -in empty.pem -outform DER -out empty.crl');
    t.like(await give('empty.crl'), { code: 0, stderr: '' });
    const thief = await connect(t, stolen);
    await ca(`-revoke stolen.pem ${config === PLAIN ? '' : '-crl_reason keyCompromise'}`);
    await ca(`-gencrl ${flags} -out next.pem`);
    await openssl('crl -in next.pem -text -out next.txt');
    t.like(await give('next.txt'), { code: 0, stderr: '' });
    await thief.closed;
    t.deepEqual(await connacks(t, good, stolen), [0, 4]);
    if (config === NUMBERED) t.regex((await give('empty.pem')).stderr, /is older than the stored one/);
  });
}

test.serial('a list of 100,000 entries revokes, and stays out of the answer about its tenant', async (t) => {
  const { app, good, stolen, file, give, ca } = await authority(t, EC, NUMBERED);
  const serials = Array.from({ length: 100_000 }, () => `1${randomBytes(16).toHex().slice(1).toUpperCase()}`);
  serials[61_803] = new X509Certificate(stolen.cert).serialNumber;
  const rowOf = (serial) => `R\t491231000000Z\t200101000000Z,keyCompromise\t${serial}\tunknown\t/CN=${serial}\n`;
  file('index.txt', serials.map(rowOf).join(''));
  await ca('-gencrl -out large.pem');
  const [owner, thief] = [await connect(t, good), await connect(t, stolen)];
  t.like(JSON.parse((await give('large.pem')).stdout).crls, [{ revoked: 100_000 }]);
  await thief.closed;
  t.deepEqual(await connacks(t, good, stolen), [0, 4]);
  await owner.publish('t');
  t.true(owner.client.connected);
  const getTenant = await (await connectBare(t, site.registryPort)).api('tenant');
  t.true(JSON.stringify((await getTenant('get', {}, { 'tenant-id': app.id })).body).length < 1000);
});
