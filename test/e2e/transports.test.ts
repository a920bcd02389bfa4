// What must hold on every kind of port.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { generate } from 'mqtt-packet';
import rhea from 'rhea';
import { fileScope } from '../support/adapter.ts';
import { PASSWORD } from '../support/device.ts';
import { sharedFakeSite, texts } from '../support/fake-site.ts';
import { allPorts } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { startSite } from '../support/site.ts';
import { openSocket, SCHEMES } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const scope = fileScope();
const commanding = await startSite();
const impatient = await commanding.adapter({ ...allPorts(scope), MOORING_CONNECT_TIMEOUT: '3s' });
const site = sharedFakeSite(test, allPorts(scope));
test.after.always(() => Promise.all([scope.close(), commanding.close()]));

const COMMAND_BYTES = 8e6;
const closesOnPage = async ({ get }) => (await (await get('/status.json')).json()).closes;
const addressOf = ({ socket }) => `127.0.0.1:${socket.tcp.localPort}`;

/** What the kernel knows of one end of a connection. The timer 2 is that of TCP keepalive. */
function tcpState(...ports) {
  const [local, remote] = ports.map((port) => port.toString(16).toUpperCase().padStart(4, '0'));
  const row = new RegExp(`:${local} \\w+:${remote} 01 (\\w+):\\w+ (\\d+):`).exec(readFileSync('/proc/net/tcp', 'utf8'));
  return { unacknowledged: Number.parseInt(row?.[1], 16), timer: Number(row?.[2]) };
}

const tcpTimerOf = ({ socket: { tcp } }) => tcpState(tcp.remotePort, tcp.localPort).timer;

/** A subscriber that reads only when it is told to, and has been sent a large command. */
async function withLargeCommand(t, scheme) {
  const app = await commanding.tenant(t, { d: [] });
  const socket = await openSocket(t, impatient.ports[scheme], { scheme });
  const login = { cmd: 'connect', clientId: scheme, username: `d@${app.id}`, password: Buffer.from(PASSWORD) };
  socket.write(generate(login));
  socket.write(generate({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'c///q/#', qos: 0 }] }));
  await app.announced('d');
  socket.tcp.pause();
  socket.tls?.pause();
  await app.command('d', { body: rhea.message.data_section(Buffer.alloc(COMMAND_BYTES)) });
  return { app, socket };
}

for (const scheme of SCHEMES) {
  test(`${scheme}: what a gateway sent before it reset the connection is all forwarded`, async (t) => {
    const tenant = site.tenant({}, { gw: {}, d: { via: ['gw'] } });
    const gateway = await tenant.connect(t, 'gw', {}, { scheme });
    const reply = Promise.withResolvers();
    tenant.intercept = ({ properties }) => (properties.device_id === 'd' ? reply.promise : undefined);
    const payloads = Array.from({ length: 40 }, (_, index) => `${index}`.padEnd(200));
    for (const payload of payloads) {
      const bytes = generate(gateway.packet('t//d', payload, { qos: 0 }));
      await new Promise((written) => gateway.socket.write(bytes, written));
    }
    await until(() => tenant.requests('registration').some(({ properties }) => properties.device_id === 'd'));
    // A reset discards what the gateway's own kernel has not sent yet.
    const { tcp } = gateway.socket;
    await until(() => tcpState(tcp.localPort, tcp.remotePort).unacknowledged === 0);
    tcp.resetAndDestroy();
    // By the time that another client has been served, the reset has arrived.
    await tenant.connect(t, 'gw');
    reply.resolve();
    await site.adapter.logged({ tenantId: tenant.id, reason: 'connection-lost' });
    await until(() => tenant.telemetry.messages.length === 40, 5000).catch(() => {});
    t.deepEqual(texts(tenant.telemetry.messages), payloads);
  });

  test(`${scheme}: TCP watches over a client without a keep-alive, and leaves others to sleep`, async (t) => {
    const tenant = site.tenant();
    const [without, withOne] = await Promise.all(
      [0, 600].map((keepalive) => tenant.connect(t, 'd', { keepalive }, { scheme })),
    );
    await until(() => tcpTimerOf(without) === 2 && tcpTimerOf(withOne) === 0, 5000);
    t.pass();
  });

  test.serial(`${scheme}: a wrong password is shown with its address, and probes only raise a counter`, async (t) => {
    const device = await site.open(t, { scheme });
    const address = addressOf(device);
    await device.logIn('misspelt', 'd');
    await site.adapter.logged({ reason: 'tenant-unknown', address });
    const second = await site.open(t, { scheme });
    const wrong = { reason: 'bad-credentials', address: addressOf(second) };
    await second.logIn(site.tenant().id, 'd', { password: Buffer.from('wrong') });
    await site.adapter.logged(wrong);

    const probes = () => site.adapter.metric('mooring_probes_total');
    const [before, lines] = [await probes(), site.adapter.log.length];
    for (let count = 0; count < 600; count++) {
      const probe = await openSocket(t, site.adapter.ports[scheme], { scheme: count % 100 === 0 ? scheme : 'mqtt' });
      if (count % 2) probe.tcp.resetAndDestroy();
      else probe.end();
    }
    await until(async () => (await probes()) === before + 600);
    t.like((await closesOnPage(site.adapter)).slice(0, 2), [wrong, { address }]);
    t.deepEqual(site.adapter.log.slice(lines), []);
  });

  test(`${scheme}: a device that reads a large command steadily is kept beyond the timeout`, async (t) => {
    const { socket } = await withLargeCommand(t, scheme);
    let [received, allowed] = [0, 0];
    socket.on('data', ({ length }) => {
      received += length;
      if (received > allowed) socket.pause();
    });
    // Input that waits behind the command is what starts the clock.
    socket.write(generate({ cmd: 'pingreq' }));
    socket.webSocket?.resume();
    for (; received < COMMAND_BYTES && !socket.destroyed && allowed < 2e7; await sleep(100)) {
      allowed += 80_000;
      socket.resume();
    }
    t.true(received >= COMMAND_BYTES);
    t.falsy(
      impatient.log.find(({ reason, address }) => reason === 'client-not-reading' && address === addressOf({ socket })),
    );
  });

  test(`${scheme}: a device that reads nothing of a large command is closed`, async (t) => {
    const { app } = await withLargeCommand(t, scheme);
    t.truthy(await impatient.logged({ reason: 'client-not-reading', tenantId: app.id }));
  });
}

for (const scheme of ['mqtts', 'wss']) {
  test(`${scheme}: a refused certificate is shown with its address and subject`, async (t) => {
    const issuer = issue('ca', { ca: true });
    for (const [fault, days] of [
      ['expired', [-2, -1]],
      ['untrusted', [-1, 1]],
    ]) {
      const { key, cert } = issue(`${scheme} ${fault}`, { issuer, days });
      const opening = site.open(t, { scheme, tls: { key, cert } });
      await opening.then(
        (device) => device.send({ cmd: 'connect', clientId: 'c' }),
        () => {},
      );
      const record = { reason: 'certificate-rejected', subject: `CN=${scheme} ${fault}` };
      const { address } = await site.adapter.logged(record);
      t.regex(address, /^127\.0\.0\.1:\d+$/);
      // A request may share a reading that began before the refusal.
      const shown = async () => (await closesOnPage(site.adapter)).find(({ subject }) => subject === record.subject);
      t.like(await until(shown), { ...record, address });
    }
  });
}
