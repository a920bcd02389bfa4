import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { allPorts } from '../support/logins.ts';
import { blockOf } from '../support/manual.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { SCHEMES } from '../support/sockets.ts';
import { until } from '../support/until.ts';
import { freePorts } from './peers/broker-process.ts';
import { debianPackages } from './peers/install.ts';
import { startProgram } from './peers/program.ts';

for (const [sendProxy, tlsCheck] of [
  ['send-proxy-v2', ''],
  ['send-proxy', 'check-ssl verify none'],
]) {
  test(`behind HAProxy with ${sendProxy}, devices keep their addresses and checks of the MQTT ports leave no trace`, async (t) => {
    await debianPackages('haproxy');
    const site = await startFakeSite(t, { ...allPorts(t), MOORING_PROXY_FROM: '127.0.0.1/32' });
    const { adapter } = site;
    const fronts = await freePorts(SCHEMES.length);
    const [defaults, listen] = blockOf('connections.md', 'haproxy').split(/^(?=listen)/m);
    const sections = SCHEMES.map((scheme, at) =>
      listen
        .replace(/listen \w+/, `listen ${scheme}`)
        .replace(':8883', `127.0.0.1:${fronts[at]}`)
        .replace('10.0.1.5:8883', `127.0.0.1:${adapter.ports[scheme]}`)
        .replace('10.0.1.6:8883', `127.0.0.1:${adapter.ports[scheme]}`)
        .replace(/^ +option httpchk.*\n/m, '')
        .replaceAll(' port 8088', '')
        .replaceAll('send-proxy-v2', `${sendProxy} inter 1s ${['mqtts', 'wss'].includes(scheme) ? tlsCheck : ''}`),
    );
    const path = join(scratchDirectory(t), 'haproxy.cfg');
    writeFileSync(path, [defaults, ...sections].join(''));
    const haproxy = startProgram(t, '/usr/sbin/haproxy', ['-db', '-f', path]);
    await haproxy.waitFor(async () => (await adapter.metric('mooring_probes_total')) > 40);

    const addresses = [];
    for (const [at, scheme] of SCHEMES.entries()) {
      const device = await site.tenant().connect(t, 'd', {}, { scheme, port: fronts[at], from: `127.0.0.${10 + at}` });
      addresses.push(`127.0.0.${10 + at}:${device.socket.tcp.localPort}`);
      t.is(await device.publish('t'), 'puback');
    }
    const aboutClients = () => adapter.log.filter(({ msg }) => /^(device (dis)?connected|connection )/.test(msg));
    await until(() => aboutClients().length >= SCHEMES.length);
    t.deepEqual(
      aboutClients()
        .map(({ msg, address }) => `${msg} ${address}`)
        .sort(),
      addresses.map((address) => `device connected ${address}`),
    );
    t.deepEqual((await (await adapter.get('/status.json')).json()).closes, []);
    t.notRegex(haproxy.lines.join(), /DOWN/);
  });
}

test("the manual's HAProxy gives no new device to an adapter whose network is down", async (t) => {
  await debianPackages('haproxy');
  const env = { MOORING_PROXY_FROM: '127.0.0.1/32' };
  const [nowhere, front] = await freePorts(2);
  const site = await startFakeSite(t, env);
  const peers = { ...registrySettings(site.registry.port), ...peerSettings('MESSAGING', nowhere) };
  const cutOff = await startAdapter(t, { ...peers, ...env }, { awaitReady: false });
  const path = join(scratchDirectory(t), 'haproxy.cfg');
  const adapters = [cutOff, site.adapter];
  const servers = blockOf('connections.md', 'haproxy').replaceAll(/10\.0\.1\.\d:8883(.*)8088/g, (_line, options) => {
    const { mqtt, health } = adapters.shift().ports;
    return `127.0.0.1:${mqtt}${options}${health}`;
  });
  writeFileSync(path, servers.replace('bind :8883', `bind 127.0.0.1:${front}`));
  const haproxy = startProgram(t, '/usr/sbin/haproxy', ['-db', '-f', path]);
  await haproxy.waitFor(() => haproxy.lines.some((line) => /one is DOWN.*503/.test(line)));
  for (let count = 0; count < 4; count++) {
    t.is(await (await site.tenant().connect(t, 'd', {}, { port: front })).publish('t'), 'puback');
  }
});
