// Each known trap of rhea, shown not to affect src/amqp. The peers are plain rhea.
import { once } from 'node:events';
import { createServer } from 'node:net';
import test from 'ava';
import rhea from 'rhea';
import { decodeMessage, encodeMessage } from '../../../src/amqp/message.ts';
import { ACCEPTED, RELEASED, rejected } from '../../../src/amqp/outcome.ts';
import { ReopeningReceiver } from '../../../src/amqp/reopening-receiver.ts';
import { Requester } from '../../../src/amqp/requester.ts';
import { listenAmqp } from '../../../src/amqp/server.ts';
import { MessageTemplate } from '../../../src/amqp/template.ts';
import { ByteWriter } from '../../../src/util/byte-writer.ts';
import { connectClient, MESSAGE, startPeer } from '../../support/amqp-peer.ts';
import { until } from '../../support/until.ts';

test('1: neighbours settled in one turn keep their own outcomes', async (t) => {
  const { peer, client } = await startPeer(t);
  const outcomes = [];
  for (const event of ['accepted', 'rejected', 'released']) {
    peer.on(event, ({ delivery }) => {
      outcomes[delivery.id] = event;
    });
  }
  peer.once('sendable', ({ sender }) => {
    for (let n = 0; n < 5; n++) sender.send({ body: n });
  });
  const held = [];
  const receiver = new ReopeningReceiver(client, 'in', (delivery) => held.push(delivery));
  t.teardown(() => receiver.close());
  await until(() => held.length === 5);
  for (const [n, outcome] of [ACCEPTED, rejected('x:y'), RELEASED, ACCEPTED, ACCEPTED].entries())
    held[n].settle(outcome);
  await until(() => outcomes.length === 5);
  t.deepEqual(outcomes, ['accepted', 'rejected', 'released', 'accepted', 'accepted']);
});

test('2: a link that is out of credit sends no more and blocks no other link', async (t) => {
  const { peer, sendQueues } = await startPeer(t, { credit_window: 0 });
  const received = [];
  peer.on('receiver_open', ({ receiver }) => receiver.add_credit(receiver.target.address === 'short' ? 2 : 10));
  peer.on('message', ({ receiver }) => received.push(receiver.target.address));
  const [first, second] = Array.from({ length: 5 }, () => sendQueues.send('short', MESSAGE));
  await Promise.all([first, second]);
  t.is(await sendQueues.send('other', MESSAGE), undefined);
  t.deepEqual(received, ['short', 'short', 'other']);
});

test('3: a delivery that never settles does not stop thousands of later ones', async (t) => {
  const { peer, sendQueues } = await startPeer(t, { autoaccept: false, session_buffer_size: 20_000 });
  peer.on('message', ({ delivery }) => delivery.id > 0 && delivery.accept());
  void sendQueues.send('out', MESSAGE);
  const results = await Promise.all(Array.from({ length: 5000 }, () => sendQueues.send('out', MESSAGE)));
  t.deepEqual(new Set(results), new Set([undefined]));
});

test('4: integers are int or long, never uint', (t) => {
  const bytes = encodeMessage({ properties: { a: 1, b: 200, c: -1, d: 2 ** 31, e: 1.5 } });
  const typeAfter = (key) => bytes[bytes.indexOf(Buffer.from([0xa1, 1, key.charCodeAt(0)])) + 3];
  t.deepEqual(['a', 'b', 'c', 'd', 'e'].map(typeAfter), [0x54, 0x71, 0x54, 0x81, 0x82]);
});

test('5: deliveries in flight fail when the connection drops, and the next ones use a new connection', async (t) => {
  const { peer, sendQueues } = await startPeer(t, { autoaccept: false });
  peer.once('message', ({ connection }) => {
    connection.socket.destroy(new Error('cut'));
    peer.on('message', ({ delivery }) => delivery.accept());
  });
  t.like(await sendQueues.send('out', MESSAGE), { reason: 'network-unavailable' });
  t.is(await sendQueues.send('out', MESSAGE), undefined);
});

test('5: credit returns when a delivery is settled, not when it arrives', async (t) => {
  const { peer, client, sendQueues } = await startPeer(t, {}, { initialCredits: 3 });
  const held = [];
  const receiver = new ReopeningReceiver(client, 'in', (delivery) => held.push(delivery));
  t.teardown(() => receiver.close());
  const [{ sender }] = await once(peer, 'sendable');
  for (let n = 0; n < 3; n++) sender.send({ body: n });
  await until(() => held.length === 3);
  await sendQueues.send('round-trip', MESSAGE);
  t.is(sender.credit, 0);
  held[0].settle(ACCEPTED);
  await until(() => sender.credit === 1);
});

test('5: a peer that stops reading stops our sending, whatever its credit', async (t) => {
  const { peer, client } = await startPeer(t, { credit_window: 2000 });
  await until(() => client.up);
  const sender = client.openSender('out');
  const [{ connection }] = await once(peer, 'receiver_open');
  await until(() => sender.sendable);
  connection.socket.pause();
  const large = encodeMessage({ body: Buffer.alloc(60_000) });
  await until(() => {
    const wasSendable = sender.sendable;
    while (sender.sendable) sender.send(large);
    return !wasSendable;
  });
  t.true(sender.credit > 1000);
  connection.socket.resume();
  await until(() => sender.sendable);
});

test('6: a template, patched in place, decodes as the whole message', (t) => {
  const template = new MessageTemplate({ durable: true, ttlMs: 5000, to: 'event/T', properties: { qos: 1 } });
  const decoded = [1, 2].map(() => {
    const out = new ByteWriter(16);
    template.write(out, Buffer.from('..hello..'), 2, 7, { wall: 1_800_000_000_123 });
    return rhea.message.decode(out.take());
  });
  t.like(decoded[0], { durable: true, ttl: 5000, to: 'event/T', application_properties: { qos: 1 } });
  t.is(decoded[0].creation_time.getTime(), 1_800_000_000_123);
  t.is(decoded[0].body.content.toString(), 'hello');
  t.not(decoded[0].message_id, decoded[1].message_id);
});

test('a message larger than the frame size and the session window arrives whole', async (t) => {
  const { peer, sendQueues } = await startPeer(t, { max_frame_size: 512, session_buffer_size: 8 });
  // Left alone, rhea reopens its window only after a complete message.
  peer.on('connection_open', ({ connection }) => connection.socket.on('data', () => connection._register()));
  const body = Buffer.alloc(20_000, 'abc');
  const arrived = once(peer, 'message');
  t.is(await sendQueues.send('out', encodeMessage({ body })), undefined);
  t.deepEqual((await arrived)[0].message.body.content, body);
});

test('credit is counted across the 32-bit wrap of the delivery count', async (t) => {
  const { client } = await startPeer(t);
  await until(() => client.up);
  const sender = client.openSender('out');
  await sender.attached;
  sender.deliveryCount = 3;
  sender.flowFromPeer({ deliveryCount: 2 ** 32 - 2, linkCredit: 10 });
  t.is(sender.credit, 5);
});

test('an impossible element count is refused without being allocated', (t) => {
  t.is(decodeMessage(Buffer.from('005377f000000005ffffffff40', 'hex')), undefined);
});

for (const [title, junk] of [
  ['another protocol', Buffer.from('HTTP/1.1 400 Bad Request\r\n\r\n')],
  ['a frame of 2 GB', Buffer.from('414d5150030100007fffffff02010000', 'hex')],
]) {
  test(`a peer that sends ${title} is dropped with a reason`, async (t) => {
    const server = createServer((socket) =>
      socket
        .on('error', () => {})
        .resume()
        .write(junk),
    );
    t.teardown(() => server.close());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { client } = connectClient(t, server.address().port);
    t.regex(await until(() => client.status().lastError), /protocol header|frame of/);
  });
}

test('a login that is not ASCII passes SASL PLAIN, and a wrong one does not', async (t) => {
  const login = { username: 'größe', password: 'pässwort' };
  const server = await listenAmqp({ host: '127.0.0.1', port: 0, login, onConnection: () => () => undefined });
  t.teardown(() => server.close());
  const right = connectClient(t, server.port, { login }).client;
  const wrong = connectClient(t, server.port, { login: { ...login, password: 'x' } }).client;
  await until(() => right.up);
  t.regex(await until(() => wrong.status().lastError), /unauthorized-access/);
});

test('a refused link fails its messages with the status of the error', async (t) => {
  const refuse = () => ({ condition: 'amqp:unauthorized-access' });
  const server = await listenAmqp({ host: '127.0.0.1', port: 0, onConnection: () => refuse });
  t.teardown(() => server.close());
  const { sendQueues } = connectClient(t, server.port);
  t.like(await sendQueues.send('out', MESSAGE), { reason: 'link-refused', status: 403 });
});

test('a burst of requests waits for scarce credit and each gets its own reply', async (t) => {
  const { peer, client } = await startPeer(t, { credit_window: 5 });
  peer.on('message', ({ connection, message }) => {
    const application_properties = { status: 200, echo: message.subject };
    const replies = connection.find_sender((sender) => sender.source.address === message.reply_to);
    replies.send({ correlation_id: message.message_id, application_properties });
  });
  await until(() => client.up);
  const requester = new Requester(client, 0);
  t.teardown(() => requester.close());
  const subjects = Array.from({ length: 500 }, (_, n) => `s${n}`);
  const replies = await Promise.all(subjects.map((subject, n) => requester.request(`api/${n % 3}`, { subject })));
  t.deepEqual(
    replies.map((reply) => reply.properties.echo),
    subjects,
  );
});

test('an address that costs the connection is tried only once more for the same message', async (t) => {
  const { peer, sendQueues } = await startPeer(t);
  let attaches = 0;
  peer.on('receiver_open', ({ receiver, connection }) => {
    if (receiver.target.address !== 'poison') return;
    attaches++;
    connection.socket.destroy(new Error('cut'));
  });
  t.like(await sendQueues.send('poison', MESSAGE), { reason: 'network-unavailable' });
  t.is(await sendQueues.send('fine', MESSAGE), undefined);
  t.is(attaches, 2);
});

test.serial('the time that our own thread is busy does not count against a request', async (t) => {
  const { peer, client } = await startPeer(t, {}, { requestTimeoutMs: 500 });
  const asked = [];
  peer.on('message', (context) => asked.push(context));
  const answer = async () => {
    const { connection, message } = await until(() => asked.shift());
    connection
      .find_sender(() => true)
      .send({ correlation_id: message.message_id, application_properties: { status: 200 } });
  };
  await until(() => client.up);
  const requester = new Requester(client, 0);
  t.teardown(() => requester.close());
  await Promise.all([requester.request('api', { subject: 'attach' }), answer()]);
  const reply = requester.request('api', { subject: 'held up' });
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
  await answer();
  t.like(await reply, { status: 200 });
});
