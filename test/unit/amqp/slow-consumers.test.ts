import { once } from 'node:events';
import test from 'ava';
import { monotonicNow } from '../../../src/util/clock.ts';
import { MESSAGE, startPeer } from '../../support/amqp-peer.ts';
import { until } from '../../support/until.ts';

const EMPTY_FRAME = Buffer.from('0000000802000000', 'hex');
const BY_HAND = { credit_window: 0, autoaccept: false };

test("a sender that is out of credit answers an outcome, so that Nagle's algorithm holds no credit back", async (t) => {
  const { peer, sendQueues } = await startPeer(t, BY_HAND, { idleTimeoutMs: 0 });
  peer.on('receiver_open', ({ receiver }) => receiver.add_credit(1));
  void sendQueues.send('slow', MESSAGE);
  const [{ connection, delivery }] = await once(peer, 'message');
  const next = once(connection.socket, 'data');
  delivery.accept();
  t.deepEqual(await next, [EMPTY_FRAME]);
});

test('input may wait only while every link in use has a backlog', async (t) => {
  const { peer, sendQueues } = await startPeer(t, BY_HAND);
  const arrived = [];
  peer.on('receiver_open', ({ receiver }) => receiver.add_credit(1));
  peer.on('message', ({ delivery }) => arrived.push(delivery));
  void sendQueues.send('slow', MESSAGE);
  await until(() => arrived.length === 1);
  t.is(sendQueues.slackMs(monotonicNow() + 100), 0);
  void sendQueues.send('slow', MESSAGE);
  t.true(sendQueues.slackMs(monotonicNow() + 100) >= 50);
  for (let more = 0; more < 2; more++) void sendQueues.send('slow', MESSAGE);
  const later = monotonicNow() + 100;
  t.is(sendQueues.feederSlackMs(later), 3 * sendQueues.slackMs(later));
  void sendQueues.send('another tenant', MESSAGE);
  await until(() => arrived.length === 2);
  t.is(sendQueues.slackMs(monotonicNow() + 100), 0);
});
