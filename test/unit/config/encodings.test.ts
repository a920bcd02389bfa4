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
  ['properties', 'a Latin-1 comment in UTF-8', [latin1('# für\n'), utf8(NAME)], 'Küche'],
  ['properties', 'the same with a mark and CR', [utf8('\ufeff'), latin1('! für\r'), utf8(NAME)], 'Küche'],
  ['properties', 'Latin-1 throughout', [latin1(`# für\n${NAME}`)], 'Küche'],
  ['properties', 'a Latin-1 value in UTF-8', [utf8(NAME), latin1('a=für\n')], /line 2: This is not UTF-8/],
  ['properties', 'a Latin-1 value below a UTF-8 comment', [utf8('# für\n'), latin1(NAME)], /line 2: This is not/],
  ['properties', 'a value that goes on with #', [utf8(`${NAME}a=\\\n`), latin1('#ü\n')], /line 3: This is not/],
  ['properties', 'a zero-width space before the name', [utf8(`\u200b${NAME}`)], 'Küche'],
  ['properties', 'a NUL in a value', [utf8(`${OTHER}a=b\0c\n`)], /line 2: .* U\+0000/],
  ['yml', 'a Latin-1 comment', [utf8(NAME), latin1('# für\n')], /line 2: This is not UTF-8/],
  ...['properties', 'yml'].flatMap((format) => [
    [format, 'UTF-16', [utf16(`\ufeff${NAME}`)], 'Küche'],
    [format, 'two files joined, each with its mark', [utf8(`\ufeff${OTHER}\ufeff${NAME}\x1a`)], 'Küche'],
    [format, 'UTF-16 appended to UTF-8', [utf8(OTHER), utf16('hono.tenant.name: a\n')], /line 2: .* U\+0000/],
    [format, 'ASCII appended to UTF-16', [utf16(`\ufeff${NAME}`), utf8(OTHER)], /line 2: This is not UTF-16/],
    [format, 'half a UTF-16 character', [utf16(`\ufeff${OTHER}a: \ud83d\n`)], /line 2: .* U\+D83D/],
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
