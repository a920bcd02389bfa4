import test from 'ava';
import { addressRewriter } from '../../../src/amqp/address-rewrite.ts';

const RABBITMQ = String.raw`(\w+)/([\w.:-]+)(?:/([\w.:-]+))?(?:/([\w.:-]+))?|[\s\S]*`;

const cases = [
  ['a match', '(.+)', 'site1/$1', 'event/T', 'site1/event/T'],
  ['line ends', '(.+)', 'site1/$1', 'a\n\r\u2028\u2029b', 'site1/a\n\r\u2028\u2029b'],
  ['a match of only a part', 'event|T', 'x', 'event/T', 'event/T'],
  ['a $ in the address', '(?<all>.+)', 'site1/$<all>', "a/$&$'$1", "site1/a/$&$'$1"],
  ['groups that are left out', RABBITMQ, '$1~$2~$3~$4', 'command/T', 'command~T~~'],
  ['a last alternative', RABBITMQ, '$1~$2~$3~$4', 'command/T/a b', '~~~'],
  ['a back-reference', String.raw`(.)\1.`, '$1', 'aa\n', 'a'],
  // With backtracking this one would not end.
  ['nested repetition', String.raw`((?:\w+/?)+)|.*`, 'site1/$1', `${'a'.repeat(1000)}!`, 'site1/'],
];

for (const [title, pattern, replacement, address, expected] of cases) {
  test(`rewriting: ${title}`, (t) => t.is(addressRewriter({ pattern, replacement })(address), expected));
}

test('without a rule an address stays', (t) => t.is(addressRewriter(undefined)('event/T'), 'event/T'));
