// Each normative statement of MQTT 3.1.1 and 5 is either tested here or listed in docs/conformance.md.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { connectBare } from '../support/bare-amqp.ts';
import { connectRaw, PASSWORD } from '../support/device.ts';
import { packet, sized, string } from '../support/mqtt-bytes.ts';
import { startSite } from '../support/site.ts';
import { EXCHANGES } from './conformance/exchanges.ts';
import { FAULTY_CONNECTS, FAULTY_PACKETS } from './conformance/faulty-packets.ts';

const STATEMENTS = {
  4: `1.5.3-1..3 2.2.2-1..2 2.3.1-1..7 3.1.0-1..2 3.1.2-1..24 3.1.3-1..11 3.1.4-1..5 3.2.0-1 3.2.2-1..6 3.3.1-1..12
    3.3.2-1..3 3.3.4-1 3.3.5-1..2 3.6.1-1 3.8.1-1 3.8.3-1..4 3.8.4-1..6 3.9.3-1..2 3.10.1-1 3.10.3-1..2 3.10.4-1..6
    3.12.4-1 3.14.1-1 3.14.4-1..3 4.1.0-1..2 4.3.1-1 4.3.2-1..2 4.3.3-1..2 4.4.0-1 4.5.0-1..2 4.6.0-1..6 4.7.1-1..3
    4.7.2-1 4.7.3-1..4 4.8.0-1..2 6.0.0-1..4`,
  5: `1.5.4-1..3 1.5.5-1 1.5.7-1 2.1.3-1 2.2.1-2..6 2.2.2-1 3.1.0-1..2 3.1.2-1..30 3.1.3-1..12 3.1.4-1..6 3.2.0-1..2
    3.2.2-1..22 3.3.1-1..13 3.3.2-1..20 3.3.4-1..10 3.4.2-1..3 3.5.2-1..3 3.6.1-1 3.6.2-1..3 3.7.2-1..3 3.8.1-1
    3.8.3-1..5 3.8.4-1..8 3.9.2-1..2 3.9.3-1..2 3.10.1-1 3.10.3-1..2 3.10.4-1..6 3.11.2-1..2 3.11.3-1..2 3.12.4-1
    3.14.0-1 3.14.1-1 3.14.2-1..4 3.14.4-1..3 3.15.1-1 3.15.2-1..3 4.1.0-1..2 4.2.0-1 4.3.1-1 4.3.2-1..5 4.3.3-1..13
    4.4.0-1..2 4.5.0-1..2 4.6.0-1..6 4.7.0-1 4.7.1-1..2 4.7.2-1 4.7.3-1..4 4.8.2-1..6 4.9.0-1..3 4.12.0-1..7
    4.12.1-1..2 4.13.1-1 4.13.2-1 6.0.0-1..4`,
};

const site = await startSite();
const adapter = await site.adapter({ MOORING_WS_PORT: 0, MOORING_WILLS: true, MOORING_CLIENT_ID_TAKEOVER: true });
test.after.always(() => site.close());
let clients = 0;

/** A tenant with the device `d`, which is also the gateway of `behind`. */
async function sceneFor(t, version) {
  const app = await site.tenant(t, { d: [], behind: ['d'] });
  async function open(transport = {}, protocolVersion = version) {
    const raw = await connectRaw(t, adapter.ports[transport.scheme ?? 'mqtt'], protocolVersion, transport);
    const ask = (...packets) => [raw.send(...packets), raw.next()][1];
    /** Each is a filter, or a filter and its QoS. Resolves to the codes. */
    async function subscribe(...filters) {
      const subscriptions = filters.map((one) => [one, 0].flat()).map(([topic, qos]) => ({ topic, qos }));
      return (await ask({ cmd: 'subscribe', messageId: 1, subscriptions })).granted;
    }
    return { ...raw, ask, subscribe, ping: () => ask({ cmd: 'pingreq' }) };
  }
  async function connect(fields, ...following) {
    const device = await open();
    const login = { clientId: `c${++clients}`, username: `d@${app.id}`, password: Buffer.from(PASSWORD) };
    return {
      ...device,
      connack: await device.ask({ cmd: 'connect', protocolVersion: version, ...login, ...fields }, ...following),
    };
  }
  /** Only MQTT 5 says why, in a packet of this kind. */
  async function endsWith(device, reasonCode, cmd = 'disconnect') {
    if (version === 5) {
      const last = await device.next();
      t.like(last, { cmd, reasonCode });
      t.is(last.properties?.sessionExpiryInterval, undefined);
    }
    t.like(await device.next(), { cmd: 'closed' });
  }
  const reconnect = () => connectBare(t, site.network.port);
  return { app: { ...app, reconnect }, open, connect, endsWith, is5: version === 5 };
}

function rowsFor(version) {
  const p = (properties = '') => (version === 5 ? sized(properties) : '');
  const connect = (flags, properties, ...payload) =>
    packet('10', string('MQTT'), `0${version}`, flags, '0000', p(properties), ...payload);
  const refusals = FAULTY_CONNECTS.map(([old, current, title, code, bytes]) => [
    old,
    current,
    `a CONNECT with ${title} is refused`,
    async (_t, { open, endsWith }) => {
      const device = await open();
      device.send(bytes(connect, p));
      await endsWith(device, code, 'connack');
    },
  ]);
  const closes = FAULTY_PACKETS.map(([old, current, title, code, bytes]) => [
    old,
    current,
    `${title} closes the connection`,
    async (_t, scene) => {
      const device = await scene.connect();
      device.send(bytes(p), { cmd: 'pingreq' });
      await scene.endsWith(device, code);
    },
  ]);
  return [...refusals, ...closes, ...EXCHANGES]
    .map((row) => [row[version - 4], row[2], row[3]])
    .filter(([clauses]) => clauses);
}

/** A range is written `3.1.2-4..6` here, and `3.1.2-4 to 6` in the manual. */
function clausesIn(text) {
  return [...text.matchAll(/(\d\.\d+\.\d)-(\d+)(?:(?:\.\.| to )(\d+))?/g)].flatMap(([, section, first, last = first]) =>
    Array.from({ length: last - first + 1 }, (_, step) => `${section}-${Number(first) + step}`),
  );
}

for (const [version, name] of [
  [4, '3.1.1'],
  [5, '5'],
]) {
  const rows = rowsFor(version);
  for (const [clauses, title, run] of rows) {
    test.serial(`MQTT ${name}, ${clauses}: ${title}`, async (t) => run(t, await sceneFor(t, version)));
  }

  test(`every statement of MQTT ${name} is tested or explained, and none is both`, (t) => {
    const page = readFileSync(new URL('../../docs/conformance.md', import.meta.url), 'utf8');
    const listed = page.split('\n').flatMap((line) => clausesIn(line.split('|')[version - 2] ?? ''));
    const tested = new Set(rows.flatMap(([clauses]) => clausesIn(clauses)));
    t.deepEqual([...tested, ...listed].sort(), clausesIn(STATEMENTS[version]).sort());
  });
}

test('MQTT 3.1 may set DUP on a SUBSCRIBE or an UNSUBSCRIBE', async (t) => {
  const { open, app } = await sceneFor(t, 3);
  const device = await open();
  await device.logIn(app.id, 'd');
  t.like(await device.ask(packet('8a', '0001', string('c///q/#'), '01')), { cmd: 'suback', granted: [1] });
  t.like(await device.ask(packet('aa', '0002', string('c///q/#'))), { cmd: 'unsuback', messageId: 2 });
});

for (const version of [4, 5]) {
  test(`at level ${version}, a filter with an empty request id takes one-way commands of its name`, async (t) => {
    const { connect, app } = await sceneFor(t, version);
    const device = await connect();
    t.deepEqual(await device.subscribe(`command/${app.id}/d/req//config`), [0]);
    t.like(await app.request('d', 'r1', { subject: 'config' }), { kind: 'released' });
    t.like(await app.command('d', { subject: 'other' }), { kind: 'released' });
    t.like(await app.command('d', { subject: 'config' }), { kind: 'accepted' });
    t.like(await device.next(), { topic: `command/${app.id}/d/req//config` });
  });
}
