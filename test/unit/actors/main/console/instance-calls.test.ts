import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { InstanceCalls } from '../../../../../src/actors/main/console/site/instance-calls.ts';
import { masking } from '../../../../../src/config/redaction.ts';

/** An instance whose registry takes no message until `release`. */
function instance(serve) {
  const { promise, resolve } = Promise.withResolvers();
  const posted = [];
  const ask = (_subject, { message }) => posted.push(JSON.parse(message)) && promise;
  const calls = new InstanceCalls({ ask }, 'self', serve, masking(['s3cret']));
  async function receive(count) {
    for (let at = 0; at < count; at++)
      calls.receive(JSON.stringify({ from: 'other', call: `${at}`, method: 'search' }));
    await nextTurn();
  }
  return { calls, posted, receive, release: () => nextTurn(resolve({})) };
}

test('only so many calls of other instances are served at once', async (t) => {
  let served = 0;
  await instance(() => new Promise(() => served++)).receive(1000);
  t.is(served, 128);
});

test('answers that the registry has not taken are bounded in bytes', async (t) => {
  const { posted, receive, release } = instance(async () => ({ text: 'x'.repeat(1_000_000) }));
  await receive(20);
  t.is(posted.length, 8);
  await release();
  await receive(1);
  t.is(posted.length, 9);
});

test("an instance's secrets are masked before they leave it", async (t) => {
  const { posted, receive } = instance(async () => ({ refusals: [{ detail: 's3cret.example is down' }] }));
  await receive(1);
  t.like(posted, [{ result: { refusals: [{ detail: '********.example is down' }] } }]);
});

test('an answer counts only for the instance that was asked', async (t) => {
  const { calls, posted } = instance();
  const [result] = calls.call(['asked'], 'describe', { id: '1' });
  for (const from of ['other', 'asked'])
    calls.receive(JSON.stringify({ from, call: posted[0].call, result: { from } }));
  t.deepEqual(await result, { from: 'asked' });
});
