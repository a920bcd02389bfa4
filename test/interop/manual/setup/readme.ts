import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROJECT } from '../machine.ts';

export default () => ({
  startsInClone: true,
  instead: {
    'npm test'(_machine, t, { code }) {
      const ci = readFileSync(join(PROJECT, '.ci/run'), 'utf8').split('\n');
      for (const line of code.trim().split('\n')) t.true(ci.includes(line.replace(/\s*#.*/, '')), `CI runs ${line}`);
    },
  },
});
