import { setImmediate as nextTurn } from 'node:timers/promises';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import test from 'ava';
import { Uplink } from '../../../src/mailboxes/network/uplink.ts';
import { Pacer } from '../../../src/runtime/pacer.ts';
import { currentTime } from '../../../src/util/clock.ts';

const PERIOD_MS = 60_000;
const EMPTY = { size: 0, write() {} };

/** What happens in one paced turn, if the peer accepts the turn's message during the nth sleep. No sleep takes time. */
async function eventsOfTurn(t, acceptedInSleep) {
  const { wait } = Atomics;
  const { port1, port2 } = new MessageChannel();
  t.teardown(() => Object.assign(Atomics, { wait }) && port2.close());
  const uplink = new Uplink('downstream');
  uplink.open(port1);
  const outcomes = { areAwaited: () => uplink.depth > 0, take: () => uplink.takeOutcomes() };
  const pacer = new Pacer({ maxBatchDelayMs: PERIOD_MS }, { slackMs: () => PERIOD_MS, flush: uplink.flush, outcomes });

  const events = [];
  let sleeps = 0;
  Atomics.wait = (_cell, _index, _value, ms) => {
    events.push(ms < 10 ? 'short sleep' : 'long sleep');
    if (++sleeps !== acceptedInSleep) return;
    const [batchId, count] = receiveMessageOnPort(port2).message;
    port2.postMessage([[batchId, 0, count], [], [], 0]);
  };
  // As a shard's output does.
  const settle = () => process.nextTick(() => events.push('PUBACK'));
  pacer.afterInput();
  uplink.window('telemetry/T').send({ settle }, true, EMPTY, new Uint8Array(), 0, 0, currentTime());
  await nextTurn();
  return events;
}

test.serial('an outcome is acknowledged before the rest of the sleep', async (t) => {
  t.deepEqual(await eventsOfTurn(t, 1), ['short sleep', 'PUBACK', 'long sleep']);
});

test.serial('a slower network is looked after until it has answered', async (t) => {
  t.deepEqual(await eventsOfTurn(t, 3), ['short sleep', 'short sleep', 'short sleep', 'PUBACK', 'long sleep']);
});

for (const [readsTwice, expected] of [
  [false, 'read sleep read sleep read sleep read sleep'],
  [true, 'read sleep read read sleep read'],
]) {
  test.serial(`with readsTwice ${readsTwice}, four turns are: ${expected}`, async (t) => {
    const { wait } = Atomics;
    t.teardown(() => Object.assign(Atomics, { wait }));
    const pacer = new Pacer({ maxBatchDelayMs: PERIOD_MS }, { slackMs: () => PERIOD_MS, flush() {}, readsTwice });
    const events = [];
    Atomics.wait = () => events.push('sleep');
    for (let turn = 0; turn < 4; turn++) {
      events.push('read');
      pacer.afterInput();
      await nextTurn();
    }
    t.is(events.join(' '), expected);
  });
}
