import test from 'ava';
import rhea from 'rhea';
import { forNextHop, withApplicationProperties } from '../../../src/amqp/sections.ts';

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

test('a copy for the next hop has its expiry, nothing of the last hop, and everything else', (t) => {
  const kept = { ...REST, durable: true, group_id: 'g', application_properties: { a: 'b' } };
  const sent = rhea.message.encode({ ...kept, ttl: 9, delivery_count: 3, delivery_annotations: { hop: 1 } });
  const copy = (expiresAt) => ({ ...rhea.message.decode(forNextHop(sent, expiresAt, 1000)) });
  t.deepEqual(copy(6000), { ...kept, ttl: 5000, absolute_expiry_time: new Date(6000) });
  t.deepEqual(copy(Number.POSITIVE_INFINITY), kept);
});
