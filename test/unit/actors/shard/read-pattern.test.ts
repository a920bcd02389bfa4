import test from 'ava';
import { ReadPattern } from '../../../../src/actors/shard/read-pattern.ts';

const CONSUMER_SLACK_MS = 3;
const TICKS = [
  ['a fleet', 500, 1, Number.POSITIVE_INFINITY],
  ['a lone client that waits for each PUBACK', 1, 2000, 0],
  ['many clients that wait for a slow consumer', 1000, 12, CONSUMER_SLACK_MS],
  ['a few quiet devices', 20, 1, 0],
];
for (const [title, connections, readsEach, expected] of TICKS) {
  test(`the input of ${title} can wait ${expected} ms`, (t) => {
    const pattern = new ReadPattern();
    for (let read = 0; read < connections * readsEach; read++) pattern.count(read < connections);
    pattern.endTick();
    t.is(pattern.slackMs(CONSUMER_SLACK_MS), expected);
    pattern.endTick();
    t.is(pattern.slackMs(CONSUMER_SLACK_MS), 0);
  });
}
