// The data path from an uplink, over a port, to an AMQP peer.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import test from 'ava';
import * as fc from 'fast-check';
import { decodeMessage, encodeMessage } from '../../../src/amqp/message.ts';
import { endOfMessage, MESSAGE_ROOM } from '../../../src/amqp/message-run.ts';
import { ACCEPTED, RELEASED, rejected } from '../../../src/amqp/outcome.ts';
import { listenAmqp } from '../../../src/amqp/server.ts';
import { serveBatches } from '../../../src/mailboxes/network/batch-server.ts';
import { Uplink } from '../../../src/mailboxes/network/uplink.ts';
import { currentTime } from '../../../src/util/clock.ts';
import { connectClient } from '../../support/amqp-peer.ts';
import { until } from '../../support/until.ts';

const MAX_MESSAGE_SIZE = 2000;
const CREDIT = 7;
const SETTLEMENTS = { accept: ACCEPTED, reject: rejected('x:y'), release: RELEASED };
const REASONS = { reject: 'message-rejected', release: 'message-released', ignore: 'outcome-timeout' };
const AS_IT_IS = { size: 0, write: (out, bytes, start, end) => out.append(bytes, start, end) };

function open(t, uplink, sinkFor) {
  const { port1, port2 } = new MessageChannel();
  uplink.open(port1);
  serveBatches(port2, sinkFor);
  t.teardown(() => port2.close());
  return uplink;
}

function sendOn(window, bytes, awaitsOutcome = true) {
  return new Promise((settle) =>
    window.send({ settle }, awaitsOutcome, AS_IT_IS, bytes, 0, bytes.length, currentTime()),
  );
}

/** Gives little credit, and settles as each message asks: those that ask to be `late` after the others of their read. */
async function startPeer(t, arrivals) {
  function acceptLink(link) {
    let ignored = 0;
    link.maxMessageSize = MAX_MESSAGE_SIZE;
    link.setWindow(CREDIT);
    link.onDelivery = (delivery) => {
      const { serial, verdict, late } = decodeMessage(delivery.bytes).properties;
      arrivals.push([link.address, serial]);
      if (verdict === 'ignore') link.setWindow(CREDIT + ++ignored);
      else if (late) setImmediate(() => delivery.settle(SETTLEMENTS[verdict]));
      else delivery.settle(SETTLEMENTS[verdict]);
    };
  }
  const server = await listenAmqp({ host: '127.0.0.1', port: 0, names: {}, onConnection: () => acceptLink });
  t.teardown(() => server.close());
  return server.port;
}

test('each message of a run has its own outcome, and reaches its own address in order', async (t) => {
  const often = (value, ...others) => fc.constantFrom(...Array(8).fill(value), ...others);
  const messages = await fc.sample(
    fc.record({
      address: often('telemetry/a', 'telemetry/b', 'event/a'),
      verdict: often('accept', 'reject', 'release', 'ignore'),
      size: fc.oneof({ weight: 60, arbitrary: fc.nat(600) }, { weight: 1, arbitrary: fc.constant(MAX_MESSAGE_SIZE) }),
      awaited: often(true, false),
      late: often(false, true, true),
      endsTurn: fc.nat(1500).map((draw) => draw === 700),
    }),
    { seed: 12, numRuns: 4000 },
  );
  const arrivals = [];
  const { sendQueues } = connectClient(t, await startPeer(t, arrivals), { sendTimeoutMs: 3000 });
  const uplink = open(t, new Uplink('downstream'), (address) => sendQueues.get(address));

  const results = [];
  for (const [serial, { address, verdict, size, awaited, late, endsTurn }] of messages.entries()) {
    const bytes = encodeMessage({ properties: { serial, verdict, late }, body: Buffer.alloc(size) });
    results.push(sendOn(uplink.window(address), bytes, awaited));
    if (endsTurn) await nextTurn();
  }

  const fits = ({ size }) => size < MAX_MESSAGE_SIZE;
  t.deepEqual(
    (await Promise.all(results)).map((result) => result?.reason),
    messages.map((one) => (fits(one) ? (one.awaited ? REASONS[one.verdict] : undefined) : 'message-rejected')),
  );
  const sent = messages.flatMap((message, serial) => (fits(message) ? [[message.address, serial]] : []));
  await until(() => arrivals.length >= sent.length);
  const byAddress = (pairs) => Object.groupBy(pairs, ([address]) => address);
  t.deepEqual(byAddress(arrivals), byAddress(sent));
  t.deepEqual([uplink.depth, uplink.bytes, sendQueues.depth], [0, 0, 0]);
});

/** Accepts a message only if its text is the address that it came to. */
function checkingSink(address) {
  function offer(run) {
    for (let index = 0, at = run.start; index < run.count; index++, at = endOfMessage(run.source, at)) {
      const text = run.source.toString('utf8', at + MESSAGE_ROOM, endOfMessage(run.source, at));
      run.finish(index, 1, text === address ? undefined : { reason: `${text} came to ${address}` });
    }
  }
  return { offer };
}

test('a window that was kept too long does not send to the address that has its number now', async (t) => {
  const uplink = open(t, new Uplink('downstream'), checkingSink);
  const windows = [];
  const sendOnEach = (some) => Promise.all(some.map((window) => sendOn(window, Buffer.from(window.address))));
  for (let round = 0; round < 10; round++) {
    windows.push(...Array.from({ length: 1000 }, (_, index) => uplink.window(`telemetry/${round}-${index}`)));
    t.deepEqual(new Set(await sendOnEach(windows.slice(-1000))), new Set([undefined]));
  }
  t.true(windows[0].retired);
  t.deepEqual(new Set(await sendOnEach(windows)), new Set([undefined]));
});

test('a new peer is told the addresses again, and only what had no outcome fails', async (t) => {
  const uplink = open(t, new Uplink('downstream'), () => ({ offer: (run) => run.finish(1, 1, undefined) }));
  const send = () => uplink.send('event/a', Buffer.from('event/a'));
  const results = [send(), send(), send()];
  await results[1];
  open(t, uplink, checkingSink);
  results.push(send());
  const reasons = (await Promise.all(results)).map((result) => result?.reason);
  t.deepEqual(reasons, ['actor-unavailable', undefined, 'actor-unavailable', undefined]);
  t.is(uplink.depth, 0);
});

test("a stalled address does not keep the batches that it shares with others' messages", async (t) => {
  const arrivals = [];
  let stalled = null;
  function acceptLink(link) {
    if (link.address === 'event/stalled') stalled = link;
    else link.setWindow(CREDIT);
    link.onDelivery = (delivery) => {
      if (link === stalled) arrivals.push(decodeMessage(delivery.bytes).body.toString());
      delivery.settle(ACCEPTED);
    };
  }
  const server = await listenAmqp({ host: '127.0.0.1', port: 0, names: {}, onConnection: () => acceptLink });
  t.teardown(() => server.close());
  const { sendQueues } = connectClient(t, server.port);
  const { port1, port2 } = new MessageChannel();
  const uplink = new Uplink('downstream');
  uplink.open(port1);
  serveBatches(port2, (address) => sendQueues.get(address));
  t.teardown(() => port2.close());
  let returned = 0;
  port1.on('message', ([, , spent]) => (returned += spent.length));
  const send = (address, body) => uplink.send(address, encodeMessage({ body: Buffer.from(body) }));

  const waiting = [send('event/stalled', 'first')];
  await until(() => stalled);
  await sleep(150);
  for (const round of 'abc') {
    waiting.push(send('event/stalled', `${round}1`), send('event/stalled', `${round}2`));
    const large = send('event/busy', Buffer.alloc(50_000, round));
    waiting.push(send('event/stalled', `${round}3`));
    t.is(await large, undefined);
  }
  t.is(returned, 3);

  stalled.setWindow(CREDIT);
  t.deepEqual(await Promise.all(waiting), Array(10).fill(undefined));
  t.is(arrivals.join(' '), 'first a1 a2 a3 b1 b2 b3 c1 c2 c3');
  t.is(uplink.bytes, 0);
});
