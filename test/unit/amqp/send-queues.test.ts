import test from 'ava';
import { connectClient, MESSAGE, startPeer } from '../../support/amqp-peer.ts';
import { until } from '../../support/until.ts';

test('without a timeout, a link that awaits an outcome is not closed as idle', async (t) => {
  const { peer, server } = await startPeer(t, { autoaccept: false });
  const { sendQueues } = connectClient(t, server.address().port, { sendTimeoutMs: 0 }, { idleTimeoutMs: 1 });
  const deliveries = new Map();
  peer.on('message', ({ receiver, delivery }) => deliveries.set(receiver.target.address, delivery));
  const [held, quick] = ['event/held', 'event/quick'].map((address) => sendQueues.send(address, MESSAGE));
  (await until(() => deliveries.get('event/quick'))).accept();
  await quick;
  await until(() => !sendQueues.status().some(({ address }) => address === 'event/quick'));
  deliveries.get('event/held').accept();
  t.is(await held, undefined);
});

for (const [condition, result] of [
  ['amqp:internal-error', undefined],
  ['amqp:unauthorized-access', 'link-refused'],
]) {
  test(`a link that was in use and is refused with ${condition} gives ${result ?? 'way to the next'}`, async (t) => {
    const { peer, client, sendQueues } = await startPeer(t);
    t.is(await sendQueues.send('event/T', MESSAGE), undefined);
    let refusals = 3;
    peer.removeAllListeners('receiver_open').on('receiver_open', ({ receiver }) => {
      if (refusals-- > 0) receiver.close({ condition });
      else receiver.set_target(receiver.target);
    });
    peer.once('message', ({ connection }) => connection.close());
    await sendQueues.send('event/T', MESSAGE);
    await until(() => client.lostAt);
    t.is((await sendQueues.send('event/T', MESSAGE))?.reason, result);
  });
}

for (const [product, isDurable] of [
  [undefined, false],
  ['qpid-dispatch-router', false],
  ['some broker', true],
]) {
  test(`to the product ${product}, an awaited message is ${isDurable ? '' : 'not '}durable`, async (t) => {
    const { peer, sendQueues } = await startPeer(t, { properties: { product } });
    const received = [];
    peer.on('message', ({ message }) => received.push(message.durable === true));
    await sendQueues.send('telemetry/T', MESSAGE);
    t.deepEqual(received, [isDurable]);
  });
}
