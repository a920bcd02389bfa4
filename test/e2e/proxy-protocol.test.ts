import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { generate } from 'mqtt-packet';
import { fileScope } from '../support/adapter.ts';
import { PASSWORD } from '../support/device.ts';
import { sharedFakeSite } from '../support/fake-site.ts';
import { allPorts } from '../support/logins.ts';
import { openSocket, proxyV1, proxyV2, SCHEMES } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const scope = fileScope();
const site = sharedFakeSite(test, { ...allPorts(scope), MOORING_PROXY_FROM: '10.0.0.0/8, 127.0.0.2/31, ::1' });
test.after.always(scope.close);

const BALANCER = '127.0.0.3';
const IPV6 = '20010db8000000000000000000000007';
const HEADERS = [
  ['version 1', proxyV1('203.0.113.7', 4711), /^203\.0\.113\.7:4711$/],
  ['version 1 with IPv6', proxyV1('2001:db8::7', 4711), /^\[2001:db8::7]:4711$/],
  ['version 1 without a source', 'PROXY UNKNOWN\r\n', /^127\.0\.0\.3:/],
  ['version 2 with an extension', proxyV2('2111', 'cb007107 7f000001 1267 075b 04 0002 0000'), /^203\.0\.113\.7:4711$/],
  ['version 2 with IPv6', proxyV2('2121', `${IPV6} ${IPV6} 1267 075b`), /^\[2001:db8::7]:4711$/],
  ['version 2 for the balancer itself', proxyV2('2000'), /^127\.0\.0\.3:/],
];

for (const scheme of SCHEMES) {
  const send = async (t, from, header) => (await openSocket(t, site.adapter.ports[scheme], { from, header })).resume();

  for (const [title, header, address] of HEADERS) {
    test(`${scheme}: a header of ${title} gives the client's address`, async (t) => {
      const { id, connect } = site.tenant();
      t.is(await (await connect(t, 'd', {}, { scheme, header, from: BALANCER })).publish('t'), 'puback');
      t.regex((await site.adapter.logged({ msg: 'device connected', tenantId: id })).address, address);
    });
  }

  test.serial(`${scheme}: a header is required from the balancer, and refused from anybody else`, async (t) => {
    const connect = (from) => site.tenant().connect(t, 'd', {}, { scheme, from });
    await site.endsWith(t, 'proxy-header-invalid', () => t.throwsAsync(connect(BALANCER)));
    for (const [, header] of HEADERS.slice(2, 4))
      await site.endsWith(t, 'proxy-not-trusted', () => send(t, '127.0.0.4', header));
    t.is(await (await connect('127.0.0.4')).publish('t'), 'puback');
  });

  test.serial(`${scheme}: a health check with or without a header is a probe`, async (t) => {
    const probes = () => site.adapter.metric('mooring_probes_total');
    const before = await probes();
    for (const header of [undefined, proxyV2('2000'), proxyV1(BALANCER, 1)]) (await send(t, BALANCER, header)).end();
    for (let count = 0; count < 50; count++) (await send(t, BALANCER, proxyV2('2000'))).resetAndDestroy();
    t.true(await until(async () => (await probes()) === before + 53));
  });
}

test('a header may come a byte at a time, or in one piece with the CONNECT', async (t) => {
  const { id } = site.tenant();
  const login = generate({ cmd: 'connect', clientId: 'c', username: `d@${id}`, password: Buffer.from(PASSWORD) });
  for (const [, header] of [HEADERS[0], HEADERS[3]]) {
    const [slow, quick] = [await site.open(t, { from: BALANCER }), await site.open(t, { from: BALANCER })];
    for (const byte of header) await nextTurn(slow.send([byte]));
    t.deepEqual([await slow.ask(login), await quick.ask(header, login)], ['connack', 'connack']);
  }
});

const INVALID = [
  ['a line without an end', `PROXY UNKNOWN ${'x'.repeat(100)}`],
  ['a host name', proxyV1('example.org', 1)],
  ['an address of the other family', 'PROXY TCP6 1.2.3.4 1.2.3.4 1 1\r\n'],
  ['too high a port', proxyV1('1.2.3.4', 65_536)],
  ['version 3', proxyV2('3111', '00'.repeat(12))],
  ['UDP', proxyV2('2112', '00'.repeat(12))],
  ['half of its addresses', proxyV2('2111', '00'.repeat(6))],
  ['a huge length', proxyV2('2111', '00'.repeat(5000)).subarray(0, 16)],
];

for (const [title, header] of INVALID) {
  test.serial(`a header with ${title} is refused`, (t) =>
    site.endsWith(t, 'proxy-header-invalid', () => site.open(t, { from: BALANCER, header })),
  );
}
