import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { loadSettings } from '../../../src/config/load.ts';
import { scratchDirectory } from '../../support/scratch-directory.ts';

const utf8 = (text) => Buffer.from(text);
const latin1 = (text) => Buffer.from(text, 'latin1');
const utf16 = (text) => Buffer.from(text, 'utf16le');
const NAME = 'hono.tenant.name: Küche\n';
const OTHER = 'hono.tenant.host: h\n';

const cases = [
  ['properties', 'a zero-width space before the name', [utf8(`\u200b${NAME}`)], 'Küche'],
  ['properties', 'an unclear value', [utf8(`${OTHER}hono.tenant.name=a\\b\n`)], /line 2: Write a backslash twice/],
  ['properties', 'an unclear value that nothing uses', [utf8(`other=a\\b\n${NAME}`)], 'Küche'],
  ['yml', 'no-break spaces as indentation', [utf8('hono.tenant:\n\u00a0 name: a\n')], /line 2: Replace the no-break/],
  ['yml', 'a no-break space after a key', [utf8(`${OTHER}hono.tenant.name:\u00a0a\n`)], /line 2: Replace the no-break/],
  ['yml', 'a no-break space within a value', [utf8('hono.tenant.name: a\u00a0b\n')], 'a\u00a0b'],
  ...['properties', 'yml'].flatMap((format) => [
    [format, 'UTF-16', [utf16(`\ufeff${NAME}`)], 'Küche'],
    [format, 'big-endian UTF-16', [utf16(`\ufeff${NAME}`).swap16()], 'Küche'],
    [format, 'a mark and CR', [utf8(`\ufeff${OTHER}${NAME}`.replaceAll('\n', '\r'))], 'Küche'],
    [format, 'two files joined, each with its mark', [utf8(`\ufeff${OTHER}\ufeff${NAME}`)], 'Küche'],
    [format, 'Latin-1', [latin1(OTHER + NAME)], /application\.\w+, line 2: This is not UTF-8/],
    [format, 'a Latin-1 comment', [utf8(NAME), latin1('# für\n')], /line 2: This is not UTF-8/],
    [format, 'UTF-16 without a mark', [utf16(OTHER)], /line 1: This is not UTF-8/],
    [format, 'UTF-16 appended to UTF-8', [utf8(OTHER), utf16('hono.tenant.name: a\n')], /line 2: This is not UTF-8/],
    [format, 'half a UTF-16 character', [utf16(`\ufeff${OTHER}a: \ud83d\n`)], /line 2: This is not UTF-8/],
    [format, 'UTF-32', [latin1('\xff\xfe\0\0a\0\0\0')], /line 1: This is not UTF-8/],
  ]),
];

for (const [format, title, parts, expected] of cases) {
  test(`${format}: ${title}`, (t) => {
    const path = join(scratchDirectory(t), `application.${format}`);
    writeFileSync(path, Buffer.concat(parts));
    const load = () => loadSettings({ env: { QUARKUS_CONFIG_LOCATIONS: path }, fallbackPlainPort: true });
    if (expected instanceof RegExp) t.throws(load, { name: 'UserError', message: expected });
    else t.is(load().settings.peers.tenant.containerName, expected);
  });
}
