// Rewrites the tables of docs/settings.md from the schema: node scripts/settings-reference.ts
import { readFileSync, writeFileSync } from 'node:fs';
import { COMMAND_ROUTING } from '../src/config/command-routing.ts';
import { PROMETHEUS } from '../src/config/prometheus.ts';
import * as schema from '../src/config/schema.ts';
import type { Section } from '../src/config/setting.ts';
import { TRACING } from '../src/config/tracing.ts';

const SECTIONS: Record<string, unknown> = { ...schema, COMMAND_ROUTING, PROMETHEUS, TRACING };

export const PAGE = new URL('../docs/settings.md', import.meta.url);

function tableOf(section: Section, prefix: string): string {
  const rows = Object.entries(section).map(([key, { about, default: fallback, aliases = [] }]) => {
    const names = [key, ...aliases].map((name) => `\`${prefix}${name}\``).join(', ');
    return `| ${names} | ${fallback === undefined ? '' : `\`${fallback}\``} | ${about} |`;
  });
  return ['| Name | Default | Meaning |', '|---|---|---|', ...rows].join('\n');
}

/** Fills in what follows each `<!-- SECTION PREFIX -->` up to the next blank line. */
export function withCurrentTables(page: string): string {
  return page.replaceAll(/<!-- (\w+) (\w*) ?-->\n(?:.+\n)*/g, (found, name: string, prefix: string) => {
    const content =
      name === 'WITHOUT_EFFECT'
        ? `${schema.WITHOUT_EFFECT.map((setting) => `\`${setting}\``).join(', ')}.`
        : tableOf(SECTIONS[name] as Section, prefix);
    return `${found.split('\n')[0]}\n${content}\n`;
  });
}

if (import.meta.main) writeFileSync(PAGE, withCurrentTables(readFileSync(PAGE, 'utf8')));
