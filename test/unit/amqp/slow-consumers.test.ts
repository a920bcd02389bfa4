import { once } from 'node:events';
import test from 'ava';
import { MESSAGE, startPeer } from '../../support/amqp-peer.ts';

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
