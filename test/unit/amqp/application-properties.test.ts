import test from 'ava';
import rhea from 'rhea';
import { withApplicationProperties } from '../../../src/amqp/application-properties.ts';

const REST = { message_annotations: { a: 'b' }, to: 'x', body: 'on', footer: { c: 'd' } };
const TYPED = {
  short: rhea.types.wrap_short(1),
  double: rhea.types.wrap_double(2),
  symbol: rhea.types.wrap_symbol('s'),
};
const encode = (application_properties) => rhea.message.encode({ ...REST, application_properties });

for (const [title, before, changes, after] of [
  ['adds to none', undefined, { via: 'gw' }, { via: 'gw' }],
  ['adds, and keeps the types of the others', TYPED, { via: 'gw' }, { ...TYPED, via: 'gw' }],
  ['replaces', { via: 7, ...TYPED }, { via: 'gw' }, { ...TYPED, via: 'gw' }],
  ['removes', { via: 'gw', ...TYPED }, { via: undefined }, TYPED],
]) {
  test(`changing application properties ${title}`, (t) => {
    t.deepEqual(withApplicationProperties(encode(before), changes), encode(after));
  });
}

test('a map in the short encoding is changed too', (t) => {
  const message = Buffer.from('005374c10702a10161a10162', 'hex');
  t.deepEqual(rhea.message.decode(withApplicationProperties(message, { c: 'd' })).application_properties, {
    a: 'b',
    c: 'd',
  });
});
