// PUBLISH packets that come in one read with the same topic share a route. Each must still pass every check.
import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { consoleOf, titlesOf } from '../support/console.ts';
import { startFakeSite, texts } from '../support/fake-site.ts';
import { protoFile, READING, READING_JSON } from '../support/payload-mappers.ts';
import { until } from '../support/until.ts';

const file = fileScope();
const site = await startFakeSite(file, { MOORING_PROTO_FILES: protoFile(file) });
test.after.always(file.close);

const pubacks = ({ received }) => received.filter(({ cmd }) => cmd === 'puback').map(({ messageId }) => messageId);
const acknowledged = (device, count) => until(() => pubacks(device).length >= count && pubacks(device));
const sendAll = (device, payloads) => device.send(...payloads.map((payload) => device.packet('t', payload)));

for (const version of [4, 5]) {
  test(`repeats keep their own payloads and packet ids at protocol level ${version}`, async (t) => {
    const { connect, telemetry } = site.tenant();
    const device = await connect(t, 'd', {}, { version });
    const payloads = [1, 200, 3, 123, 124, 2000].map((size) => `${size}`.padEnd(size, '.'));
    const ids = [7, 65_535, 1, 300, 2, 9];
    device.send(...payloads.map((payload, at) => device.packet('t', payload, { messageId: ids[at] })));
    t.deepEqual(await acknowledged(device, ids.length), ids);
    t.deepEqual(texts(telemetry.messages), payloads);
  });
}

test('nothing behind a refused repeat is forwarded', async (t) => {
  const { connect, telemetry } = site.tenant();
  const [device, witness] = [await connect(t), await connect(t)];
  sendAll(device, ['a', 'b', '', 'c']);
  await device.closed;
  await witness.publish('t', 'end');
  t.deepEqual(pubacks(device), [1, 2]);
  t.deepEqual(texts(telemetry.messages), ['a', 'b', 'end']);
});

test('repeats stop at 1,024 unanswered messages', async (t) => {
  const { connect, telemetry } = site.tenant();
  telemetry.outcome = 'hold';
  const [device, witness] = [await connect(t), await connect(t)];
  sendAll(device, Array(1100).fill('x'));
  await telemetry.received(1024);
  sendAll(witness, ['end']);
  await until(() => texts(telemetry.messages).includes('end'));
  t.is(telemetry.messages.length, 1025);
});

test('each repeat has its own assertion if the registry says no-cache', async (t) => {
  const tenant = Object.assign(site.tenant(), { cacheControl: 'no-cache' });
  const device = await tenant.connect(t);
  const before = tenant.requests('registration').length;
  sendAll(device, [...'abcde']);
  await acknowledged(device, 5);
  t.true(tenant.requests('registration').length - before >= 5);
});

test('each repeat is mapped', async (t) => {
  const { connect, telemetry } = site.tenant({ ext: { protobuf: { telemetry: 'farm.Reading' } } });
  const device = await connect(t);
  sendAll(device, [READING, READING.subarray(0, 5), READING]);
  await acknowledged(device, 3);
  t.deepEqual(texts(telemetry.messages), [READING_JSON, '{"temperature":21.5}', READING_JSON]);
});

test.serial('a trace shows each repeat', async (t) => {
  const tenant = site.tenant();
  const device = await tenant.connect(t);
  const trace = await consoleOf(site.adapter).trace(t, { tenant: tenant.id, device: 'd' });
  await trace.seen('connection found');
  sendAll(device, [...'abc']);
  device.send({ cmd: 'disconnect' });
  const titles = titlesOf(await trace.seen('connection closed'));
  t.is(titles.filter((title) => title === 'received PUBLISH').length, 3);
});
