// biome-ignore-all lint/suspicious/noTemplateCurlyInString: an expression is under test
import { writeFileSync } from 'node:fs';
import test from 'ava';
import { collect } from '../../../src/config/sources.ts';
import { scratchDirectory } from '../../support/scratch-directory.ts';

const NAME = 'HONO_TENANT_PASSWORD';
const cp1251 = Buffer.from(`${NAME}=\xd6\xe5\xf5`, 'latin1');

const cases = [
  [`${NAME}=north # the hall`, 'north'],
  [`${NAME}='CORP\\mooring'`, 'CORP\\mooring'],
  [`${NAME}=CORP\\north`, 'CORP\\north'],
  [`${NAME}="s3cret"`, 's3cret'],
  [`export ${NAME} = " a # b " # it's "c"`, ' a # b '],
  [`${NAME}='a\\\\b\n"c"'`, 'a\\\\b\n"c"'],
  [`${NAME}=it's Цех  `, "it's Цех"],
  [`${NAME}=old\n${NAME}=new`, 'new'],
  [`EMPTY= \n${NAME}=a`, 'a'],
  [`${NAME}= # none`, undefined],
  [`OTHER="open\n${NAME}="a"`, 'a'],
  [`OTHER=a#b\nstray words\n${NAME}=a`, 'a'],
  [`OTHER=a#b\n${NAME}=\${OTHER}`, /line 2: Put a value with a #/],
  [`${NAME}=s3#cret`, /^\.env, line 2: Put a value with a # in single quotes, or a blank before a comment$/],
  [`${NAME}=#s3cret`, /line 2: Put a value with a #/],
  [`${NAME}="CORP\\north"`, /line 2: Put this value in single quotes/],
  [`${NAME}=CORP\\\\mooring`, /line 2: Put this value in single quotes/],
  [`${NAME}=a\\\n  b`, /line 2: Put this value in single quotes/],
  [`${NAME}="a\\"b"`, /line 2: Put the whole value in one pair/],
  [`${NAME}='it''s'`, /line 2: Put the whole value in one pair/],
  [`${NAME}="open`, /line 2: Put the whole value in one pair/],
  [`${NAME}=“a”`, /line 2: Put the whole value in one pair/],
  [`${NAME}: a`, /line 2: Write NAME=value/],
  [`set ${NAME}=a`, /line 2: Write NAME=value/],
  [cp1251, /^\.env, line 2: This is not UTF-8/],
];

for (const [content, expected] of cases) {
  test.serial(`.env: ${JSON.stringify(String(content))}`, (t) => {
    const folder = scratchDirectory(t);
    writeFileSync(
      `${folder}/.env`,
      Buffer.concat(['# ours\n', content, '\nMOORING_SHARDS=2\n'].map((part) => Buffer.from(part))),
    );
    process.chdir(folder);
    const read = () => collect({ env: process.env });
    if (expected instanceof RegExp) t.throws(read, { name: 'UserError', message: expected });
    else t.deepEqual([read().get('honotenantpassword')?.value, read().get('mooringshards').value], [expected, '2']);
  });
}
