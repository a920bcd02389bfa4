import test from 'ava';
import { ReadPattern } from '../../../../src/actors/shard/read-pattern.ts';
import { JOIN_SLACK_MS } from '../../../../src/runtime/pacer.ts';

const CONSUMER_SLACK_MS = 2.5;
const TICKS = [
  ['a fleet', 500, 1, Number.POSITIVE_INFINITY],
  ['a lone client that waits for each PUBACK', 1, 2000, 0],
  ['many clients that wait for a slow consumer', 500, 12, CONSUMER_SLACK_MS],
  ['so many busy clients that they wait for each other', 1000, 12, 4],
  ['a few quiet devices', 20, 1, 0],
];
for (const [title, connections, readsEach, expected] of TICKS) {
  test(`the input of ${title} can wait ${expected} ms`, (t) => {
    const pattern = new ReadPattern();
    for (let read = 0; read < connections * readsEach; read++) pattern.count(read < connections ? 1 : 0);
    pattern.endTick();
    t.is(pattern.slackMs(CONSUMER_SLACK_MS), expected);
    pattern.endTick();
    t.is(pattern.slackMs(CONSUMER_SLACK_MS), 0);
  });
}

test('a busy client does not wait for the sake of a quiet fleet', (t) => {
  const pattern = new ReadPattern();
  for (let device = 0; device < 500; device++) pattern.count(20);
  for (let read = 0; read < 3000; read++) pattern.count(read === 0 ? 1 : 0);
  pattern.endTick();
  t.is(pattern.slackMs(0), 0);
});

const JOINS = [
  ['a crowd that joins', { joins: 500, atOnce: 20, otherReads: 0 }, JOIN_SLACK_MS],
  ['a client that joins again and again', { joins: 500, atOnce: 1, otherReads: 0 }, 0],
  ['a few clients that join together', { joins: 50, atOnce: 50, otherReads: 0 }, 0],
  ['a crowd that joins beside busier clients', { joins: 500, atOnce: 20, otherReads: 5000 }, 0],
];
for (const [title, { joins, atOnce, otherReads }, expected] of JOINS) {
  test(`the input of ${title} can wait ${expected} ms`, (t) => {
    const pattern = new ReadPattern();
    for (let join = 0; join < joins; join++) pattern.countLogin(atOnce);
    for (let read = 0; read < 2 * joins + otherReads; read++) pattern.count(0);
    pattern.endTick();
    t.is(pattern.slackMs(CONSUMER_SLACK_MS), expected);
    pattern.endTick();
    t.is(pattern.slackMs(CONSUMER_SLACK_MS), 0);
  });
}
