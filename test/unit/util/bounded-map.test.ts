import test from 'ava';
import { BoundedMap } from '../../../src/util/bounded-map.ts';

test('after a burst, an entry that comes and goes does not sweep the room that the burst took', (t) => {
  const map = new BoundedMap<number, string>(1000);
  for (let key = 0; key < 1000; key++) map.set(key, 'burst');
  for (let key = 0; key < 1000; key++) map.delete(key);
  const { fill } = Array.prototype;
  let swept = 0;
  Array.prototype.fill = function (...args) {
    swept += this.length;
    return fill.apply(this, args);
  };
  map.set(1, 'single');
  map.delete(1);
  Array.prototype.fill = fill;
  t.is(swept, 0);
  t.false(map.has(1));
});

test('a map that has been empty keeps its whole capacity, for those used most recently', (t) => {
  const map = new BoundedMap<string, true>(2);
  map.set('gone', true);
  map.delete('gone');
  for (const key of ['a', 'b']) map.set(key, true);
  t.true(map.get('a'));
  map.set('c', true);
  t.deepEqual(
    ['gone', 'a', 'b', 'c'].filter((key) => map.has(key)),
    ['a', 'c'],
  );
});
