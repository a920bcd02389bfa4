import test from 'ava';
import { TimerWheel } from '../../../../../src/actors/shard/session/timer-wheel.ts';

test('an item is called once, at its earliest tick, unless it is cancelled', (t) => {
  const wheel = new TimerWheel();
  const calls = [];
  const item = (name, then) => ({ dueAt: 0, due: () => calls.push([name, wheel.ticks]) && then?.() });
  const [moved, cancelled, overdue] = [item('moved'), item('cancelled'), item('overdue')];
  const canceller = item('canceller', () => wheel.cancel(cancelled));
  for (const tick of [5, 2, 4]) wheel.schedule(moved, tick);
  for (const one of [canceller, cancelled]) wheel.schedule(one, 3);
  wheel.schedule(overdue, 0);
  for (let tick = 0; tick < 6; tick++) wheel.tick();
  t.deepEqual(Object.fromEntries(calls), { overdue: 1, moved: 2, canceller: 3 });
  t.is(calls.length, 3);
});
