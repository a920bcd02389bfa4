import { storedCommandsCommand } from './commands/command.ts';
import { neighboursCommand } from './neighbours/command.ts';
import { restartsCommand } from './restarts-command.ts';
import { siteCommand } from './site/command.ts';
import { refuseFlag, takeTextFlag } from './text-flags.ts';

const SCENARIOS = new Map([
  ['restarts', restartsCommand],
  ['neighbours', neighboursCommand],
  ['site', siteCommand],
  ['commands', storedCommandsCommand],
]);

const scenario = SCENARIOS.get(takeTextFlag('scenario') ?? 'restarts');
if (scenario === undefined) refuseFlag(`--scenario takes one of ${[...SCENARIOS.keys()].join(', ')}`);
const violations = await scenario(takeTextFlag('program'));
for (const [rule, { count, examples }] of Object.entries(violations)) {
  console.log(`VIOLATED ${count} times: ${rule}, such as ${examples.join('; ')}`);
  process.exitCode = 1;
}
if (process.exitCode === undefined) console.log('The ledger balances.');
