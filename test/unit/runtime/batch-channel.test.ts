import { EventEmitter } from 'node:events';
import { MessageChannel } from 'node:worker_threads';
import test from 'ava';
import { BatchChannel } from '../../../src/runtime/batch-channel.ts';

function pair(t, ours, theirs) {
  const { port1, port2 } = new MessageChannel();
  const [near, far] = [new BatchChannel('far'), new BatchChannel('near')];
  near.open(port1, ours);
  far.open(port2, theirs(far));
  t.teardown(() => near.close());
  return { near, far, port2 };
}

test("a turn's calls cross in one message, and one that throws fails alone", async (t) => {
  const double = (value) => (value < 0 ? Promise.reject(new Error('negative')) : 2 * value);
  const { near, port2 } = pair(t, {}, () => ({ double }));
  let messages = 0;
  port2.on('message', () => messages++);
  const [one, refused, two] = await Promise.all([1, -1, 2].map((value) => near.call('double', value)));
  t.deepEqual([one, refused.reason, two, messages], [2, 'internal-error', 4, 1]);
});

test('a result takes effect before the call that follows it', async (t) => {
  const order = [];
  const changed = Promise.withResolvers();
  const { near } = pair(t, { changed: () => changed.resolve(order.push('change')) }, (far) => ({
    look: () => queueMicrotask(() => far.tell('changed')) ?? 'answer',
  }));
  near.ask((result) => order.push(result), 'look');
  await changed.promise;
  t.deepEqual(order, ['answer', 'change']);
});

test('calls fail when the peer has gone, and while there is none', async (t) => {
  const { near } = pair(t, {}, (far) => ({ hang: () => new Promise(() => far.close()) }));
  t.like(await near.call('hang'), { reason: 'actor-unavailable' });
  t.like(await near.call('hang'), { reason: 'actor-unavailable' });
  t.is(near.depth, 0);
});

test('a call of a method that the peer does not have fails', async (t) => {
  const { near } = pair(t, {}, () => ({}));
  t.like(await near.call('deliver'), { reason: 'internal-error', detail: 'there is no method deliver' });
});

test('telling a method that the peer does not have is an error there', (t) => {
  const port = new EventEmitter();
  new BatchChannel('far').open(port, {});
  t.throws(() => port.emit('message', [0, ['changed']]), { message: 'there is no method changed' });
});
