// The rules of sessions and links, against a peer that is scripted frame by frame.
import test from 'ava';
import rhea from 'rhea';
import { decodeMessage, encodeMessage } from '../../../src/amqp/message.ts';
import { ACCEPTED, rejected } from '../../../src/amqp/outcome.ts';
import { ReopeningReceiver } from '../../../src/amqp/reopening-receiver.ts';
import { connectClient, MESSAGE, startPeer } from '../../support/amqp-peer.ts';
import { LENIENT, listenFrames, outcome } from '../../support/frame-peer.ts';
import { until } from '../../support/until.ts';

const NOT_FOUND = { condition: 'amqp:not-found', description: 'no such queue' };

async function start(t, script, settings) {
  const peer = await listenFrames(t, script);
  const { client, sendQueues } = connectClient(t, peer.port, { linkTimeoutMs: 30_000, ...settings });
  await client.firstAttempt;
  const framesOf = (kind) => peer.received.filter((event) => event.kind === kind);
  return { peer, client, sendQueues, framesOf };
}

/** Ends the session over an address with `missing` in it, and leaves the outcomes to the test. */
const ENDS_SESSIONS = {
  attach: (event) => (event.link.address.includes('missing') ? event.session.end(NOT_FOUND) : LENIENT.attach(event)),
  transfer() {},
};

function acceptAll(peer) {
  for (const { kind, link, frame } of peer.received) if (kind === 'transfer') link.settle(frame);
  peer.on.transfer = LENIENT.transfer;
}

test("a session that ends over one tenant's address fails no message of another", async (t) => {
  const { peer, client, sendQueues, framesOf } = await start(t, { on: ENDS_SESSIONS });
  const underWay = sendQueues.send('event/A', MESSAGE);
  await until(() => framesOf('transfer').length === 1);
  const refusal = await sendQueues.send('event/missing', MESSAGE);
  t.like(refusal, { reason: 'link-refused', status: 404 });
  t.regex(refusal.detail, /event\/missing.*no such queue/);
  acceptAll(peer);
  t.is(await underWay, undefined);
  t.is(client.lostAt, undefined);
  await until(
    () => framesOf('end').length === framesOf('attach').filter(({ link }) => /missing/.test(link.address)).length,
  );
});

test('with more tenants than channels, a link is tried where its refusal harms no other', async (t) => {
  const open = { channel_max: 7, properties: { product: 'RabbitMQ', version: '3.10.8' } };
  const { peer, client } = await start(t, { open, on: ENDS_SESSIONS });
  const addresses = Array.from({ length: 60 }, (_, n) => (n >= 20 && n % 4 === 0 ? `event/missing${n}` : `event/${n}`));
  const senders = addresses.map((address) => client.openSender(address));
  await Promise.all(senders.map(({ attached }) => attached));
  t.deepEqual(
    addresses.filter((_, n) => senders[n].state !== 'attached'),
    addresses.filter((one) => /missing/.test(one)),
  );
  t.true(peer.received.every(({ session }) => session.channel <= 7));
});

test('the links that a refused one takes with it are attached again', async (t) => {
  const { peer, client, sendQueues } = await start(t, { on: { attach: ENDS_SESSIONS.attach } });
  const received = [];
  const receiver = new ReopeningReceiver(client, 'command/A', (delivery) => received.push(delivery));
  t.teardown(() => receiver.close());
  await receiver.attached();
  const first = peer.linkTo('command/A');
  const results = await Promise.all(
    ['missing', 'event', 'telemetry'].map((kind) => sendQueues.send(`${kind}/A`, MESSAGE)),
  );
  t.deepEqual(
    results.map((result) => result?.reason),
    ['link-refused', undefined, undefined],
  );
  await until(() => peer.linkTo('command/A') !== first && peer.linkTo('command/A').credit > 0);
  peer.linkTo('command/A').transfer(MESSAGE);
  await until(() => received.length === 1);
  t.is(client.lostAt, undefined);
});

test('a frame for a handle that is not in use ends that session alone', async (t) => {
  const { peer, client, sendQueues, framesOf } = await start(t);
  await Promise.all(['A', 'B'].map((tenant) => sendQueues.send(`event/${tenant}`, MESSAGE)));
  peer.linkTo('event/A').session.flow({ handle: 99, link_credit: 1 });
  t.is((await until(() => framesOf('end')[0], 5000)).frame.error.condition, 'amqp:session:unattached-handle');
  t.deepEqual(await Promise.all(['A', 'B'].map((tenant) => sendQueues.send(`event/${tenant}`, MESSAGE))), [
    undefined,
    undefined,
  ]);
  t.deepEqual(
    [client.lostAt, framesOf('attach').filter(({ link }) => link.address === 'event/B').length],
    [undefined, 1],
  );
});

test('a peer that allows fewer sessions than its channel-max gets all links in those', async (t) => {
  const begin = ({ session }) => session.channel > 0 && session.end({ condition: 'amqp:resource-limit-exceeded' });
  const { sendQueues } = await start(t, { on: { begin } });
  const results = await Promise.all(['A', 'B', 'C'].map((tenant) => sendQueues.send(`event/${tenant}`, MESSAGE)));
  t.deepEqual(results, [undefined, undefined, undefined]);
});

test("one tenant cannot use up a peer's links", async (t) => {
  const { client } = await start(t, { open: { channel_max: 3 }, begin: { handle_max: 15 } });
  const open = (tenant, count) => Array.from({ length: count }, (_, n) => client.openSender(`control/${tenant}/${n}`));
  const refusalsOf = async (links) => (await Promise.all(links.map(({ attached }) => attached))).filter(Boolean);
  const greedy = open('greedy', 100);
  const refusals = await refusalsOf(greedy);
  t.is(refusals.length, 100 - 48);
  t.regex(refusals[0].detail, /the tenant has its share/);
  t.deepEqual(await refusalsOf([...open('A', 4), ...open('B', 4), ...open('C', 4)]), []);
  for (const link of greedy) link.close();
  await until(async () => (await refusalsOf(open('greedy', 1))).length === 0);
});

test('senders take turns at a session window that is too small for all', async (t) => {
  const { peer, sendQueues, framesOf } = await start(t, { begin: { incoming_window: 0 } });
  for (const kind of ['busy', 'other']) for (let n = 0; n < 50; n++) void sendQueues.send(`${kind}/A`, MESSAGE);
  const { session } = await until(() => peer.linkTo('other/A'));
  await until(() => sendQueues.status().every(({ credit }) => credit > 0));
  for (let turn = 1; turn <= 4; turn++) {
    session.flow({ incoming_window: 2 });
    await until(() => framesOf('transfer').length === 2 * turn);
  }
  t.is(framesOf('transfer').filter(({ link }) => link.address === 'other/A').length, 4);
});

test('credit is drained only after what waits for the session window has been sent', async (t) => {
  const attach = ({ link }) => {
    link.accept();
    link.grant(5, { drain: true });
  };
  const { peer, sendQueues, framesOf } = await start(t, { begin: { incoming_window: 0 }, on: { attach } });
  const sent = sendQueues.send('event/A', MESSAGE);
  await until(() => sendQueues.status()[0].attached);
  peer.linkTo('event/A').session.flow({ incoming_window: 10 });
  const { frame } = await until(() => framesOf('flow')[0]);
  t.deepEqual([framesOf('transfer').length, frame.delivery_count, frame.link_credit, frame.drain], [1, 5, 0, true]);
  t.is(await sent, undefined);
});

test("an echo is answered with the link's state, or with the session's if the link has gone", async (t) => {
  const { peer, client, framesOf } = await start(t, { on: { detach() {} } });
  const sender = client.openSender('event/A');
  await sender.attached;
  peer.linkTo('event/A').grant(7, { echo: true });
  t.is((await until(() => framesOf('flow')[0])).frame.link_credit, 7);
  sender.close();
  await until(() => framesOf('detach')[0]);
  peer.linkTo('event/A').grant(7, { echo: true });
  t.is((await until(() => framesOf('flow')[1], 5000)).frame.handle, null);
});

test('a receiver gives new credit to a sender that has used it up without sending', async (t) => {
  const { peer, client } = await start(t, {}, { initialCredits: 10 });
  client.openReceiver('command/A', () => {});
  const link = await until(() => peer.linkTo('command/A')?.credit === 10 && peer.linkTo('command/A'));
  link.deliveryCount += 10;
  link.grant(0);
  t.is(await until(() => link.credit, 5000), 10);
});

test('a delivery in several frames arrives whole, and an aborted one is dropped whatever its last frame holds', async (t) => {
  const { peer, client } = await start(t, {}, { initialCredits: 1, maxMessageSize: 512 });
  const bodies = [];
  client.openReceiver('command/A', (delivery) => {
    bodies.push(`${decodeMessage(delivery.bytes).body}`);
    delivery.settle(ACCEPTED);
  });
  const link = await until(() => peer.linkTo('command/A'));
  const message = encodeMessage({ body: Buffer.from('whole') });
  for (const [fields, rest] of [
    [{ aborted: true, more: true }, Buffer.alloc(600)],
    [{}, message.subarray(9)],
  ]) {
    await until(() => link.credit === 1, 5000);
    link.transfer(message.subarray(0, 9), { more: true });
    link.session.send('transfer', { handle: link.attach.handle, ...fields }, rest);
  }
  await until(() => bodies.length > 0);
  t.deepEqual(bodies, ['whole']);
});

test('an outcome counts without settlement only if the peer has said that it settles second', async (t) => {
  const on = {
    attach({ link }) {
      link.accept({ rcv_settle_mode: link.address === 'second/A' ? 1 : 0 });
      link.grant(1);
    },
    transfer: ({ link, frame }) => link.settle(frame, outcome('accepted'), false),
  };
  const { sendQueues, framesOf } = await start(t, { on });
  t.is(await sendQueues.send('second/A', MESSAGE), undefined);
  t.like((await until(() => framesOf('disposition')[0])).frame, { role: false, settled: true });
  t.like(await sendQueues.send('first/A', MESSAGE), { reason: 'message-released' });
});

// Qpid Broker-J does this.
test('a peer is allowed to reject a message, so that it need not close the link', async (t) => {
  function transfer({ link, frame, payload }) {
    const isUnroutable = rhea.message.decode(payload).subject === 'nowhere';
    if (!isUnroutable) link.settle(frame);
    else if (link.source.outcomes?.includes('amqp:rejected:list'))
      link.settle(frame, outcome('rejected', { error: NOT_FOUND }));
    else link.detach(NOT_FOUND);
  }
  const { sendQueues } = await start(t, { on: { transfer } });
  const messages = [encodeMessage({ subject: 'nowhere', body: Buffer.from('x') }), MESSAGE];
  const results = await Promise.all(messages.map((message) => sendQueues.send('event/A', message)));
  t.deepEqual(
    results.map((result) => result?.reason),
    ['message-rejected', undefined],
  );
});

test('what waits for a link that the peer closes after use is sent on a new one', async (t) => {
  const on = {
    attach({ link }) {
      link.accept();
      link.grant(1);
    },
    transfer({ link, frame }) {
      link.settle(frame);
      link.detach({ condition: 'amqp:link:detach-forced' });
    },
  };
  const { sendQueues } = await start(t, { on });
  t.deepEqual(await Promise.all([1, 2, 3].map(() => sendQueues.send('event/A', MESSAGE))), Array(3).fill(undefined));
});

test("the peer's own link is not taken for the answer to ours of the same name", async (t) => {
  function attach({ session, link, frame }) {
    if (!link.isIncoming) return;
    session.send('attach', {
      name: frame.name,
      handle: 50,
      role: false,
      source: frame.source,
      target: frame.target,
      initial_delivery_count: 0,
    });
    LENIENT.attach({ link });
  }
  const { sendQueues } = await start(t, { on: { attach, detach() {} } }, { linkTimeoutMs: 5000 });
  t.is(await sendQueues.send('event/A', MESSAGE), undefined);
});

test("no frame is larger than the peer's max-frame-size, whatever a rejection says", async (t) => {
  const { peer, client, framesOf } = await start(t, { open: { max_frame_size: 512 } });
  client.openReceiver(`command/${'x'.repeat(184)}`, (delivery) =>
    delivery.settle(rejected('amqp:precondition-failed', '€'.repeat(900))),
  );
  await client.openSender(`event/${'x'.repeat(186)}`).attached;
  (await until(() => framesOf('flow')[0])).link.transfer(MESSAGE);
  await until(() => framesOf('disposition')[0]);
  t.is(framesOf('attach').length, 2);
  t.deepEqual(
    peer.received.filter(({ size }) => size > 512).map(({ kind }) => kind),
    [],
  );
});

test('a released link is closed once its messages have their outcomes, and one that is used again is kept', async (t) => {
  const { peer, sendQueues } = await startPeer(t);
  const closed = [];
  peer.on('receiver_close', ({ receiver }) => closed.push(receiver.target.address));
  const results = ['again', 'released', 'kept'].map((address) => sendQueues.send(address, MESSAGE));
  for (const address of ['again', 'released']) sendQueues.release(address);
  results.push(sendQueues.send('again', MESSAGE));
  t.deepEqual(new Set(await Promise.all(results)), new Set([undefined]));
  await until(() => closed.length > 0);
  t.deepEqual(closed, ['released']);
  t.deepEqual(
    sendQueues
      .status()
      .map(({ address }) => address)
      .sort(),
    ['again', 'kept'],
  );
});
