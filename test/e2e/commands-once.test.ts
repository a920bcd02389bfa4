// Behind a router: a command runs once, or its sender learns why not.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { manualDevice, startWay, WAYS } from '../support/command-ways.ts';
import { consoleOf } from '../support/console.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const EXPIRED = { kind: 'rejected', condition: 'amqp:precondition-failed' };
const DEFAULT_TIMEOUTS = { HONO_MQTT_COMMAND_ACK_TIMEOUT: undefined };
const IMPATIENT = { HONO_MQTT_COMMAND_ACK_TIMEOUT: 2000 };
const site = await startSite();
const [adapter, impatient] = await Promise.all([site.adapter(DEFAULT_TIMEOUTS), site.adapter(IMPATIENT)]);
test.after.always(() => site.close());

for (const way of WAYS) {
  test.serial(`${way}: a slow PUBACK is accepted, also through another instance, and expiry holds`, async (t) => {
    const settings = {
      ...DEFAULT_TIMEOUTS,
      HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 1000,
      HONO_MESSAGING_FLOW_LATENCY: 10_000,
    };
    const { adapters, send } = await startWay(t, site, way, 2, settings);
    const app = await site.tenant(t, { d: [], other: [] });
    const device = await manualDevice(t, adapters[0], app.id, 'd');
    await manualDevice(t, adapters[1], app.id, 'other');
    const bodies = ['a', 'b', 'c', 'd'];
    const outcomes = bodies.map((body) => send(app, 'd', { body, ttl: 60_000 }));
    const commands = await Promise.all(bodies.map((_body, index) => device.command(index)));
    await sleep(1500);
    for (const command of commands) await device.acknowledge(command);
    t.deepEqual(await Promise.all(outcomes), Array(4).fill(ACCEPTED));

    const past = new Date(Date.now() - 5000);
    t.like(await send(app, 'd', { absolute_expiry_time: past }), { kind: 'rejected' });
    t.like(await send(app, 'd', { creation_time: past, ttl: 1000 }), { kind: 'rejected' });
    t.deepEqual(device.payloads().sort(), bodies);
    const forwarded = await adapters[1].metric('mooring_commands_total', { outcome: 'forwarded' });
    t.is(forwarded > 0, way !== 'Command Router');
  });
}

test('a command that is sent again joins the one in doubt, and a late PUBACK accepts it', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await manualDevice(t, impatient, app.id, 'd');
  t.deepEqual([await app.request('d', 'one'), await app.request('d', 'one')], [RELEASED, RELEASED]);
  await device.acknowledge(await device.command());
  t.deepEqual(await app.request('d', 'one'), ACCEPTED);
  t.is(device.payloads().length, 1);

  await device.respond(await device.command());
  // Its sender has now been told, so the same message is a new command.
  void app.request('d', 'one');
  t.like(await device.command(1), { dup: false });
});

test('a response confirms a command, on its own connection or on a later one', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const first = await manualDevice(t, adapter, app.id, 'd');
  const outcomes = [app.request('d', 'one'), app.request('d', 'two'), app.request('d', 'three')];
  await first.respond(await first.command(0));
  t.deepEqual(await outcomes[0], ACCEPTED);
  const second = await manualDevice(t, adapter, app.id, 'd', { subscribes: false });
  await second.respond(await first.command(1));
  t.deepEqual(await outcomes[1], ACCEPTED);

  const last = await first.command(2);
  first.socket.destroy();
  t.deepEqual(await outcomes[2], RELEASED);
  await second.respond(last);
  await second.subscribe();
  t.deepEqual(await app.request('d', 'three'), ACCEPTED);
  t.deepEqual(second.payloads(), []);
});

test('commands without an id that look alike are each delivered', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await manualDevice(t, adapter, app.id, 'd');
  const outcomes = [0, 1, 2].map(() => app.command('d', { message_id: undefined }));
  await device.command(2);
  for (const index of outcomes.keys()) await device.acknowledge(await device.command(index));
  t.deepEqual(await Promise.all(outcomes), Array(3).fill(ACCEPTED));
});

test('a command that expires behind Receive Maximum is rejected then, and never written', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await manualDevice(t, adapter, app.id, 'd', { properties: { receiveMaximum: 1 } });
  const [, brief] = [{ body: 'first' }, { body: 'brief', ttl: 500 }, { body: 'last' }].map((one) =>
    app.command('d', one),
  );
  t.deepEqual(await brief, EXPIRED);
  await device.acknowledge(await device.command());
  t.like(await device.command(1), { payload: Buffer.from('last') });
});

test('a command that waits for its turn is not written once the device has unsubscribed', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await manualDevice(t, adapter, app.id, 'd', { properties: { receiveMaximum: 1 } });
  const outcomes = [app.command('d'), app.command('d')];
  const first = await device.command();
  device.send({ cmd: 'unsubscribe', messageId: 2, unsubscriptions: ['c///q/#'] });
  await device.acknowledge(first);
  t.deepEqual(await Promise.all(outcomes), [ACCEPTED, RELEASED]);
  t.is(device.payloads().length, 1);
});

test.serial('PUBACKs that keep coming stop the timer of the commands behind them', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await manualDevice(t, impatient, app.id, 'd', { properties: { receiveMaximum: 2 } });
  const outcomes = Array.from({ length: 10 }, () => app.command('d'));
  for (const index of outcomes.keys()) {
    await sleep(300);
    await device.acknowledge(await device.command(index));
  }
  t.deepEqual(await Promise.all(outcomes), Array(10).fill(ACCEPTED));
});

test.serial('a large command that takes longer than the timeout to read is accepted', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await manualDevice(t, impatient, app.id, 'd');
  device.socket.pause();
  const outcome = app.command('d', { body: 'x'.repeat(300_000) });
  for (let step = 0; step < 4; step++) {
    await sleep(1000);
    device.socket.read();
  }
  device.socket.resume();
  await device.acknowledge(await device.command());
  t.deepEqual(await outcome, ACCEPTED);
});

test('commands wait in order for a socket that is full', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await manualDevice(t, adapter, app.id, 'd');
  device.socket.pause();
  const names = Array.from({ length: 40 }, (_, index) => `${index}`);
  const outcomes = names.map((subject) => app.command('d', { subject, body: 'x'.repeat(300_000) }));
  await sleep(1000);
  device.socket.resume();
  for (const [index, name] of names.entries()) {
    const command = await device.command(index);
    t.is(command.topic, `c///q//${name}`);
    device.send({ cmd: 'puback', messageId: command.messageId });
  }
  t.deepEqual(await Promise.all(outcomes), Array(40).fill(ACCEPTED));
});

test("commands in doubt keep no credit from the tenant's other devices", async (t) => {
  const app = await site.tenant(t, { asleep: [], awake: [] });
  const patient = await site.adapter({ HONO_MQTT_COMMAND_ACK_TIMEOUT: 0, HONO_MESSAGING_INITIAL_CREDITS: 10 }, t);
  const asleep = await manualDevice(t, patient, app.id, 'asleep');
  await app.subscriber(patient, 'awake');
  for (let count = 0; count < 50; count++) void app.command('asleep');
  await asleep.command(49);
  t.deepEqual(await app.command('awake'), ACCEPTED);
});

test('the wait for a connection that its device has replaced is cut short', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const older = await manualDevice(t, adapter, app.id, 'd');
  const outcome = app.command('d');
  await older.command();
  await manualDevice(t, adapter, app.id, 'd');
  t.deepEqual(await outcome, RELEASED);
  await adapter.logged({ msg: 'command released', tenantId: app.id, reason: 'command-unconfirmed' });
});

test('each end is counted, logged and shown in the console by its reason', async (t) => {
  const own = await site.adapter(IMPATIENT, t);
  const app = await site.tenant(t, { d: [], away: [] });
  const device = await manualDevice(t, own, app.id, 'd', { properties: {} });
  const outcomes = ['good', 'refused', 'ignored'].map((subject) => app.command('d', { subject }));
  await device.acknowledge(await device.command(0));
  await device.acknowledge(await device.command(1), 0x83);
  outcomes.push(app.command('away'), app.command('unknown'), app.command('d', { subject: 'a#' }));
  await Promise.all([...outcomes, app.command('d', { absolute_expiry_time: new Date(1) })]);

  const ends = [
    ['rejected', 'command-refused', 'd'],
    ['released', 'command-ack-timeout', 'd'],
    ['released', 'not-subscribed', 'away'],
    ['released', 'device-unknown', 'unknown'],
    ['rejected', 'invalid-command', 'd'],
    ['rejected', 'command-expired', 'd'],
  ];
  const { failed, closes } = await (await own.get('/status.json')).json();
  for (const [outcome, reason, deviceId] of ends) {
    t.is(await own.metric('mooring_commands_total', { outcome, reason }), 1, reason);
    await own.logged({ level: 'info', msg: `command ${outcome}`, reason, tenantId: app.id, deviceId });
    t.like(
      closes.find((record) => record.reason === reason),
      { kind: outcome, deviceId },
    );
  }
  t.like(
    closes.find(({ command }) => command === 'ignored'),
    { reason: 'command-ack-timeout' },
  );
  t.deepEqual([failed, await own.metric('mooring_commands_total')], [ends.length, ends.length + 1]);
  await until(async () =>
    (await consoleOf(own).call('GET', 'history')).points.some((point) => point.failedPerSecond > 0),
  );
});

test('mooring command sends a file or standard input byte for byte', async (t) => {
  const app = await site.tenant(t, { d: [] });
  const device = await manualDevice(t, adapter, app.id, 'd');
  const payload = Buffer.from(Array.from({ length: 300_000 }, (_, index) => index % 251));
  const path = join(scratchDirectory(t), 'firmware.bin');
  writeFileSync(path, payload);
  const target = ['--network', `amqp://127.0.0.1:${site.network.port}`, '--tenant', app.id, '--timeout', '60'];
  const run = (...args) => runMooring(t, ['command', 'd', 'flash', '--one-way', ...target, ...args]);
  for (const [index, args] of [['--file', path], ['--file', '-'], ['-']].entries()) {
    const { child, ended } = run(...args);
    child.stdin.end(args.includes('-') ? payload : undefined);
    const command = await device.command(index);
    t.true(command.payload.equals(payload));
    await device.acknowledge(command);
    t.like(await ended, { code: 0, stdout: 'Accepted\n' });
  }
  t.like(await run('text', '--file', path).ended, { code: 2 });
  t.regex((await run('--file', `${path}.gone`).ended).stderr, /^mooring: Cannot read the payload: .*firmware.bin.gone/);
});
