// What a peer declares or asks for is kept to. The peers are plain rhea, made strict.
import { once } from 'node:events';
import { createServer } from 'node:net';
import test from 'ava';
import rhea from 'rhea';
import { encodeMessage } from '../../../src/amqp/message.ts';
import { hosts } from '../../../src/config/value-types.ts';
import { connectClient, MESSAGE, startPeer } from '../../support/amqp-peer.ts';
import { listenRhea } from '../../support/rhea-server.ts';
import { startProxy } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';

const at = (port) => ({ host: '127.0.0.1', port });

async function closedPort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** `opened` counts its connections. */
async function listen(t) {
  const server = Object.assign(await listenRhea(t), { opened: 0 });
  server.container.on('connection_open', () => server.opened++);
  return server;
}

function redirect(server, port) {
  const info = { 'network-host': '127.0.0.1', port: rhea.types.wrap_ushort(port) };
  server.container.on('connection_open', ({ connection }) =>
    connection.close({ condition: 'amqp:connection:redirect', info }),
  );
}

test('links beyond handle-max get further sessions, and beyond channel-max only the newcomer is refused', async (t) => {
  const { peer, client, sendQueues } = await startPeer(t, { channel_max: 2 });
  const handles = [];
  peer.on('session_open', ({ session }) => {
    session.local.begin.handle_max = 3;
  });
  for (const role of ['sender', 'receiver']) {
    peer.on(`${role}_open`, ({ [role]: link }) => handles.push(link.remote.attach.handle));
  }
  await client.firstAttempt;
  const receivers = Array.from({ length: 6 }, (_, n) => client.openReceiver(`in/${n}`, () => {}));
  const results = await Promise.all(Array.from({ length: 7 }, (_, n) => sendQueues.send(`out/${n}`, MESSAGE)));
  t.deepEqual(results.slice(0, 6), Array(6).fill(undefined));
  t.like(results[6], { reason: 'link-refused' });
  t.regex(results[6].detail, /handle-max are used up \(3 sessions of 4 links\)/);
  t.deepEqual(handles.toSorted(), [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3]);
  t.is(await sendQueues.send('out/0', MESSAGE), undefined);

  receivers[0].close();
  await until(async () => (await sendQueues.send('out/6', MESSAGE)) === undefined);
  t.is(client.lostAt, undefined);
});

test('a message beyond max-message-size, or an address beyond max-frame-size, fails alone', async (t) => {
  const { peer, sendQueues } = await startPeer(t, {
    max_frame_size: 512,
    receiver_options: { max_message_size: 1000 },
  });
  const addresses = [];
  peer.on('receiver_open', ({ receiver }) => addresses.push(receiver.target.address));
  const [large, long, usual] = await Promise.all([
    sendQueues.send('out', encodeMessage({ body: Buffer.alloc(1500) })),
    sendQueues.send('x'.repeat(500), MESSAGE),
    sendQueues.send('out', encodeMessage({ body: Buffer.alloc(900) })),
  ]);
  t.like(large, { reason: 'message-rejected', status: 413 });
  t.regex(long.detail, /max-frame-size of 512/);
  t.is(usual, undefined);
  t.deepEqual(addresses, ['out']);
});

test('a delivery without an outcome times out, and the peer gets no disposition for it', async (t) => {
  const { peer, sendQueues } = await startPeer(t, { autoaccept: false }, { sendTimeoutMs: 100 });
  const [settled, held] = [[], []];
  peer.on('settled', (context) => settled.push(context)).on('message', ({ delivery }) => held.push(delivery));
  t.like(await sendQueues.send('out', MESSAGE), { reason: 'outcome-timeout', status: 503 });
  const second = sendQueues.send('out', MESSAGE);
  await until(() => held.length === 2);
  t.is(settled.length, 0);
  // An outcome that comes late is not taken for the next message's.
  held[0].accept();
  t.like(await second, { reason: 'outcome-timeout' });
});

test('a peer that stops in the middle of a frame is timed out', async (t) => {
  const { peer, client } = await startPeer(t, {}, { idleTimeoutMs: 1500 });
  const [{ connection }] = await once(peer, 'connection_open');
  await client.firstAttempt;
  const write = connection.socket.write.bind(connection.socket);
  connection.socket.write = () => true;
  const causes = [];
  client.whenDown.add(() => causes.push(client.status().lastError));
  write(Buffer.from([0, 0, 1, 0, 2, 0, 0, 0]));
  // In turns of their own, so that the pieces are read one by one.
  let pieces = 0;
  await until(() => write(Buffer.alloc(1)) && ++pieces === 5);
  await until(() => causes.length > 0, 10_000);
  t.is(causes[0], 'the peer has been silent for too long');
});

test('a detach that does not close is answered in kind', async (t) => {
  const server = await listen(t);
  const { client } = connectClient(t, server.port);
  await client.firstAttempt;
  const answers = [];
  for (const how of ['detach', 'close']) {
    const opened = once(server.container, 'receiver_open');
    await client.openSender(how).attached;
    const [{ receiver }] = await opened;
    receiver[how]();
    answers.push((await until(() => receiver.remote.detach)).closed);
  }
  t.deepEqual(answers, [false, true]);
});

test('a redirect is named, and followed only to a configured host', async (t) => {
  const [first, skipped, target] = [await listen(t), await listen(t), await listen(t)];
  redirect(first, target.port);
  const alone = connectClient(t, first.port).client;
  t.regex(
    await alone.firstAttempt,
    new RegExp(`redirect, to 127.0.0.1:${target.port}, which is not a configured host`),
  );
  await until(() => first.opened > 2);
  t.is(target.opened, 0);

  const { client } = connectClient(t, first.port, { backups: [at(skipped.port), at(target.port)] });
  t.is(await client.firstAttempt, undefined);
  t.deepEqual([client.status().address, skipped.opened], [`127.0.0.1:${target.port}`, 0]);
});

test("a link's redirect is named in its refusal", async (t) => {
  const { peer, sendQueues } = await startPeer(t, { credit_window: 0 });
  const info = { 'network-host': 'other', port: rhea.types.wrap_ushort(5671), address: 'there' };
  peer.on('receiver_open', ({ receiver }) => receiver.close({ condition: 'amqp:link:redirect', info }));
  t.regex((await sendQueues.send('out', MESSAGE)).detail, /amqp:link:redirect, to other:5671 at there/);
});

test('hosts are tried in turn, and a backup takes over', async (t) => {
  const [main, backup, dead] = [await listen(t), await listen(t), await closedPort()];
  const { client, sendQueues } = connectClient(t, main.port, { backups: [at(dead), at(backup.port)] });
  t.is(await sendQueues.send('out', MESSAGE), undefined);
  main.stop();
  await until(() => backup.opened === 1);
  t.is(await sendQueues.send('out', MESSAGE), undefined);
  t.is(client.status().address, `127.0.0.1:${backup.port}`);

  backup.stop();
  await until(() => client.status().lastError?.match(/ECONNREFUSED/g)?.length === 3);
  await main.start();
  t.is(await sendQueues.send('out', MESSAGE), undefined);
});

test('a host that has fallen silent is tried after the others', async (t) => {
  const [main, backup] = [await listen(t), await listen(t)];
  const proxy = await startProxy(main.port);
  t.teardown(proxy.stop);
  const { client } = connectClient(t, proxy.port, { backups: [at(backup.port)], idleTimeoutMs: 2000 });
  t.is(await client.firstAttempt, undefined);
  // A new connection to the same host would work.
  proxy.halfOpen();
  await until(() => main.opened + backup.opened > 1);
  t.is(main.opened, 1);
});

test('a list of hosts may give ports', (t) => {
  t.deepEqual(hosts.parse('a, b:5672,[::1]:1, ::1'), [
    { host: 'a', port: undefined },
    { host: 'b', port: 5672 },
    { host: '::1', port: 1 },
    { host: '::1', port: undefined },
  ]);
  for (const bad of ['amqp://a', 'a:0', 'a:70000', 'a b']) t.is(hosts.parse(bad), undefined, bad);
});
