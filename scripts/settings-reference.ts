// Rewrites the tables of docs/settings.md from the schema: node scripts/settings-reference.ts
import { readFileSync, writeFileSync } from 'node:fs';
import * as schema from '../src/config/schema.ts';
import type { Section, Setting } from '../src/config/setting.ts';

export const PAGE = new URL('../docs/settings.md', import.meta.url);

const SOURCE = readFileSync(new URL('../src/config/schema.ts', import.meta.url), 'utf8');
const SECTION = /^export const (\w+) = \{\n(.*?)^\}/gms;
const COMMENTED_KEY = /^ {2}\/\*\*(.*?)\*\/\n {2}(\w+):/gms;

/** The comment of each declaration that has one. */
export const MEANINGS = new Map<Setting | undefined, string>(
  SOURCE.matchAll(SECTION).flatMap(([, name = '', body = '']) =>
    body
      .matchAll(COMMENTED_KEY)
      .map(([, comment = '', key = '']) => [sectionOf(name)[key], comment.replaceAll(/\n +\*?/g, '').trim()] as const),
  ),
);

function sectionOf(name: string): Section {
  return (schema as Record<string, unknown>)[name] as Section;
}

function selectedBy(word: string): Setting[] {
  if (!word.endsWith('*')) return Object.values(sectionOf(word));
  const all = schema.SECTIONS.flatMap(([prefix, sections]) => (prefix === '' ? sections : [])).flatMap(Object.values);
  return all.filter(({ names }) => names[0].startsWith(word.slice(0, -1)));
}

function tableOf(words: readonly string[]): string {
  const prefix = words.find((word) => word.endsWith('_')) ?? '';
  const rows = words
    .flatMap((word) => (word === prefix ? [] : selectedBy(word)))
    .map((setting) => {
      const names = setting.names.map((name) => `\`${prefix}${name}\``).join(', ');
      if (!MEANINGS.has(setting)) throw new Error(`${names} has no comment in schema.ts`);
      return `| ${names} | ${setting.default ? `\`${setting.default}\`` : ''} | ${MEANINGS.get(setting)} |`;
    });
  return ['| Name | Default | Meaning |', '|---|---|---|', ...rows].join('\n');
}

/**
 * Fills in what follows each `<!-- WORDS -->` up to the next blank line. A word is a section, the start of whole names
 * (`MOORING_*`), or a prefix to put before each name (`HONO_HEALTHCHECK_`).
 */
export function withCurrentTables(page: string): string {
  const ignored = `${schema.WITHOUT_EFFECT.map((name) => `\`${name}\``).join(', ')}.`;
  return page.replaceAll(
    /<!-- ([\w* ]+) -->\n(?:.+\n)*/g,
    (_found, words: string) =>
      `<!-- ${words} -->\n${words === 'WITHOUT_EFFECT' ? ignored : tableOf(words.split(' '))}\n`,
  );
}

if (import.meta.main) writeFileSync(PAGE, withCurrentTables(readFileSync(PAGE, 'utf8')));
