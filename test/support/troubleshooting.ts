// Run this file to bring the table in docs/troubleshooting.md up to date.
import { readFileSync, writeFileSync } from 'node:fs';
import { ADVICE } from '../../src/observability/advice.ts';

const HEAD = '| Reason | Meaning | What to do |\n|---|---|---|\n';

export const PAGE = new URL('../../docs/troubleshooting.md', import.meta.url);

export function currentPage() {
  const [prose] = readFileSync(PAGE, 'utf8').split(HEAD);
  const rows = Object.entries(ADVICE).map(([reason, advice]) => `| \`${reason}\` | ${advice.join(' | ')} |\n`);
  return prose + HEAD + rows.join('');
}

if (import.meta.main) writeFileSync(PAGE, currentPage());
