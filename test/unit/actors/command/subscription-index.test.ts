import test from 'ava';
import { SubscriptionIndex } from '../../../../src/actors/command/subscription-index.ts';
import { until } from '../../../support/until.ts';

test('a subscription that waits for an earlier one keeps the time at which it was asked for', async (t) => {
  const index = new SubscriptionIndex({ add() {} }, () => {});
  const [opened, slowPeer] = [[], Promise.withResolvers()];
  index.routing = { open: (subscription) => opened.push({ ...subscription }) && slowPeer.promise, close() {} };
  const shard = { channel: { async call() {} }, entries: new Map() };
  const subscribed = [1, 2].map((id) => index.subscribe(shard, { id, tenantId: 'T', deviceId: 'd' }, {}));
  const askedBy = Date.now();
  await until(() => Date.now() > askedBy);
  slowPeer.resolve();
  await Promise.all(subscribed);
  t.true(opened[1].since <= askedBy && opened[1].madeAt <= askedBy);
});
