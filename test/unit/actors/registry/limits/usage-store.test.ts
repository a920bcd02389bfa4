import { chmodSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { UsageStore } from '../../../../../src/actors/registry/limits/usage-store.ts';
import { scratchDirectory } from '../../../../support/scratch-directory.ts';

test('only its owner can read the usage, also in a file that was open to all', (t) => {
  const directory = join(scratchDirectory(t), 'new');
  const files = () => readdirSync(directory).map((name) => join(directory, name));
  for (const _round of ['new', 'existing']) {
    const store = new UsageStore(directory, console);
    t.teardown(() => store.close());
    t.true(store.add('acme', 'bytes', { start: 0, end: Date.now() }, 1));
    t.deepEqual(
      [directory, ...files()].map((path) => statSync(path).mode & 0o077),
      [0, 0, 0, 0],
    );
    for (const path of files()) chmodSync(path, 0o644);
  }
});
