// Follows the README, the tutorial and every task page. CONTRIBUTING.md says how to write one.
import { existsSync, globSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import { follow } from './manual/follow.ts';
import { MACHINE_PACKAGES, PROJECT } from './manual/machine.ts';
import { debianPackages } from './peers/install.ts';

const tasks = globSync('docs/tasks/*.md', { cwd: PROJECT }).sort();
const pages = ['README.md', 'docs/tutorial.md', ...tasks];

for (const page of pages) {
  const file = join(import.meta.dirname, 'manual/setup', `${basename(page, '.md').toLowerCase()}.ts`);
  const given = existsSync(file) ? (await import(file)).default : () => ({});
  for (const [variant, makeSetup] of typeof given === 'function' ? [[undefined, given]] : Object.entries(given)) {
    test.serial(variant ? `on ${variant}: ${page}` : page, async (t) => {
      const setup = await makeSetup();
      await debianPackages(...new Set([...MACHINE_PACKAGES, ...(setup.packages ?? [])]));
      const steps = await follow(t, page, readFileSync(join(PROJECT, page), 'utf8'), setup);
      t.true(
        steps.some(({ prints }) => prints?.length > 0),
        'A page shows what its commands print',
      );
    });
  }
}
