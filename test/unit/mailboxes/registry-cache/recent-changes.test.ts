import test from 'ava';
import { RecentChanges } from '../../../../src/mailboxes/registry-cache/recent-changes.ts';

test('a change to a device concerns it and those behind it, in its own tenant', (t) => {
  const changes = new RecentChanges();
  changes.record('t', 'd');
  t.true(changes.changedSince(0, 't', 'd'));
  t.true(changes.changedSince(0, 't', 'edge', 'd'));
  t.false(changes.changedSince(0, 't', 'neighbour'));
  t.false(changes.changedSince(0, 't'));
  t.false(changes.changedSince(0, 'other', 'd'));
});

test('a change to a tenant concerns all its devices, until they are looked up again', (t) => {
  const changes = new RecentChanges();
  changes.record('t', undefined);
  const { mark } = changes;
  changes.record('t', 'neighbour');
  t.true(changes.changedSince(0, 't'));
  t.true(changes.changedSince(0, 't', 'd'));
  t.false(changes.changedSince(mark, 't', 'd'));
});

test('a change log that overflows takes everything older for changed', (t) => {
  const changes = new RecentChanges();
  for (let device = 0; device < 70_000; device++) changes.record(`other-${device % 10}`, `${device}`);
  t.true(changes.changedSince(0, 't', 'd'));
  t.false(changes.changedSince(changes.mark - 100, 't', 'd'));
});

test('one device that keeps changing does not overflow the change log', (t) => {
  const changes = new RecentChanges();
  for (let count = 0; count < 70_000; count++) changes.record('other', 'd');
  t.false(changes.changedSince(0, 't', 'd'));
});
