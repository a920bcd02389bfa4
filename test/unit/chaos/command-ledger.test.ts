import test from 'ava';
import { CommandLedger } from '../../chaos/commands/ledger.ts';

const DEVICE = { tenantId: 'T', deviceId: 'd' };

/** Each command has its `terms`, the `links` that it was run on, the states that were `reported`, and its `last` view. */
function violationsOf(...commands) {
  const ledger = new CommandLedger();
  const numbers = commands.map(({ terms }) => ledger.add('T', ['d'], { source: 'http', ...terms }));
  for (const [at, given] of commands.entries()) {
    const { number = numbers[at], device = DEVICE, links = ['a'], requestIds = [], reported = [], last = {} } = given;
    const viewOf = (view, id = `id${number}`) => ({
      id,
      name: `count-${number}`,
      counts: {},
      devices: [{ 'device-id': 'd', ...view }],
    });
    for (const [turn, link] of links.entries()) {
      ledger.written(number, device, link, requestIds[turn]);
      ledger.ran(number, device);
    }
    if (given.responds) ledger.responseAcknowledged(number, device);
    for (const state of reported) ledger.reported(viewOf({ state }, given.firstId));
    if (last) ledger.ended(viewOf({ state: 'delivered', attempts: 2, ...last }));
  }
  ledger.close();
  return [...ledger.violations.keys()];
}

test('commands that agree with their device break no rule', (t) => {
  const answered = { state: 'answered', response: { payload: '0 d' } };
  const commands = [
    { links: ['a', 'b'], reported: ['queued', 'unconfirmed'], responds: true, last: answered },
    { terms: { mayExpire: true }, links: [], last: { state: 'expired' } },
    { terms: { atMostOnce: true }, last: { state: 'unconfirmed' } },
  ];
  t.deepEqual(violationsOf(...commands), []);
});

const cases = [
  ['lost', { last: null }],
  ['never ended', { last: { state: 'sent' } }],
  ['stored twice', { reported: ['queued'], firstId: 'other' }],
  ['given up without cause', { last: { state: 'unconfirmed' } }],
  ['written, but reported as never written', { terms: { mayExpire: true }, last: { state: 'expired' } }],
  ['confirmed, but never run', { links: [] }],
  ['a last state changed', { reported: ['answered'] }],
  ['at-most-once, but written twice', { terms: { atMostOnce: true }, links: ['a', 'b'] }],
  ['written more often than its attempts', { links: ['a', 'b', 'c'] }],
  ['written twice to one connection', { links: ['a', 'a'] }],
  ['written with another request id', { links: ['a', 'b'], requestIds: ['1', '2'] }],
  ['response lost or changed', { responds: true }],
  ['out of order', { number: 1 }, { number: 0 }],
  [
    'under another identity',
    { terms: { atMostOnce: true }, device: { ...DEVICE, tenantId: 'U' }, last: { state: 'unconfirmed' } },
  ],
];
for (const [rule, ...commands] of cases) {
  test(`it notices: ${rule}`, (t) => t.deepEqual(violationsOf(...commands), [rule]));
}
