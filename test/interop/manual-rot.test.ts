// The test of the manual must notice a page that no longer holds.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import test from 'ava';
import { follow } from './manual/follow.ts';
import { MACHINE_PACKAGES, PROJECT } from './manual/machine.ts';
import { debianPackages } from './peers/install.ts';

await debianPackages(...MACHINE_PACKAGES);

const block = (info, code) => `\`\`\`${info}\n${code}\n\`\`\`\n\n`;
const sh = (code, marks = '') => block(`sh ${marks}`, code);
const text = (lines, marks = '') => block(`text ${marks}`, lines);

const rotten = [
  ['a flag that is gone', sh('mooring tenant list --gone\ntrue'), /page.md:1:.*It failed.*--gone/s],
  ['other output', sh('echo one two') + text('one'), /not printed:\none\n/],
  ['output in another order', sh('echo a; echo b') + text('b\na'), /not printed:\na\n/],
  ["an earlier block's output", sh('echo a') + sh('echo b') + text('a'), /page.md:5:.*not printed/s],
  ['a refusal that no longer comes', sh('true', 'fails'), /did not fail/],
  ['a server that does not start', sh('false', 'terminal=a') + text('ready'), /not printed:\nready/],
  ['an earlier line of a terminal', sh('echo a', 'terminal=a') + text('a') + text('a', 'terminal=a'), /not printed/],
  ["another terminal's variable", sh('export A=1') + sh('echo "A=$A"', 'terminal=a') + text('A=1'), /not printed/],
  ['a missing sudo', sh('mkdir /etc/mooring'), /Permission denied/],
  ['a block that would be passed over', block('bash', 'false'), /block of sh/],
  ['a mistyped mark', sh('false', 'fail'), /cannot be marked "fail"/],
  ['a skip that nothing makes up for', sh('false', 'not-run="why"'), /go together/],
  ['a server that nothing waits for', sh('mooring sandbox &'), /terminal=<name>/],
];

for (const [title, markdown, message] of rotten) {
  test.serial(`a page fails for ${title}`, async (t) => {
    await t.throwsAsync(follow(t, 'page.md', markdown), { message });
  });
}

test.serial('a sound page passes, with every mark', async (t) => {
  const markdown = [
    sh('mkdir site; cd site; export A=1'),
    block('json file=a.json', '{"a": 1}'),
    sh('echo "$A  $(date +%T) $(jq .a a.json) $RANDOM"') + text('1 10:15:02 1 …'),
    sh('touch log; echo ready; tail -f log', 'terminal=log') + text('ready'),
    sh('echo x >> log; test "$(wc -l < log)" = 3', 'retry') + text('x\nx\nx', 'terminal=log'),
    sh('pidof tail', 'stop=log fails'),
  ];
  t.is((await follow(t, 'page.md', markdown.join(''))).length, 7);
});

test.serial("a page reaches neither the real machine's servers nor its files", async (t) => {
  const server = createServer((_, response) => response.end()).listen(0, '127.0.0.1');
  t.teardown(() => server.close());
  await once(server, 'listening');
  const markdown = [
    sh(`curl http://127.0.0.1:${server.address().port}`, 'fails') + text('curl: (7) …'),
    sh(`ls ${PROJECT}/package.json`, 'fails'),
    sh('sudo touch /etc/written-by-a-page'),
  ];
  await follow(t, 'page.md', markdown.join(''));
  t.false(existsSync('/etc/written-by-a-page'));
});
