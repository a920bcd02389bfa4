import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { CATALOG } from '../../src/cli/catalog.ts';
import { parseInvocation } from '../../src/cli/invocation.ts';
import { ADVICE } from '../../src/observability/advice.ts';
import { fencedBlocks } from '../support/manual.ts';

const ROOT = join(import.meta.dirname, '../..');
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const commands = Object.fromEntries(
  await Promise.all(Array.from(CATALOG, async ([name, load]) => [name, (await load()).default])),
);

const COMMAND_LINE = /(?:^|[;&|(] *|^(?:\w+=\S+ )+)mooring ((?:'[^']*'|"[^"]*"|[^\n'"|;&)#>])+)/gm;
const FLAGS_OF_ALL = ['--help', '--json', '--version'];

const spansOf = (markdown) => Array.from(markdown.matchAll(/`([^`\n]+)`/g), ([, code]) => code);
const linesOf = (code) => Array.from(code.matchAll(COMMAND_LINE), ([, line]) => line.trim());

/** A line in a block must run as it stands. Prose may leave out operands, and the value of its last flag. */
function faultOf(line, isProse) {
  const words = line.match(/(?:'[^']*'|"[^"]*"|\S)+/g).filter((word) => !FLAGS_OF_ALL.includes(word));
  let command = { commands };
  while (command?.commands && words.length > 0) command = command.commands[words.shift()];
  if (command === undefined) return 'no such command';
  if (command.commands) return undefined;
  // Where an operand is a search text, the parser would take an invented subcommand for one.
  if (isProse && words[0] in command.flags) return `--${words[0]} is a flag`;
  try {
    parseInvocation(command, words);
  } catch ({ message }) {
    if (!(isProse && / missing$/.test(message))) return message;
  }
}

function faultsOf(markdown) {
  const scripts = fencedBlocks(markdown).filter(({ language }) => language === 'sh');
  const inBlocks = scripts.flatMap(({ code }) => linesOf(code.replaceAll('\\\n', ' ')));
  const inProse = spansOf(markdown).flatMap((code) => linesOf(code.replaceAll(/<[\w -]+>/g, 'x')));
  const report = (isProse) => (line) => (faultOf(line, isProse) ? [`${line}: ${faultOf(line, isProse)}`] : []);
  return [...inBlocks.flatMap(report(false)), ...inProse.flatMap(report(true))];
}

test('a wrong command, flag or operand is found', (t) => {
  const markdown = [
    '`mooring device add`, `mooring check --tenant <id>`, `mooring device drop`, `mooring connections disconnect`',
    '```sh\nA=1 mooring serve \\\n  --port 1\nmooring tenant add\nmooring token show | cat --number\n```',
  ];
  t.deepEqual(faultsOf(markdown.join('\n')), [
    "serve    --port 1: Unknown option '--port'",
    'tenant add: <tenant> is missing',
    'device drop: no such command',
    'connections disconnect: --disconnect is a flag',
  ]);
});

test('the command line accepts every command in the manual', (t) => {
  const pages = ['README.md', ...globSync('docs/**/*.md', { cwd: ROOT })];
  t.deepEqual(
    pages.flatMap((page) => faultsOf(read(page)).map((fault) => `${page}: ${fault}`)),
    [],
  );
});

test("the command line accepts every command in the console's advice", (t) => {
  t.deepEqual(faultsOf(Object.values(ADVICE).flat().join('\n')), []);
});

const references = [
  ['docs/cli.md', ['serve', 'check', 'consume', 'command', 'commands', 'connections', 'trace']],
  ['docs/registry.md', ['registry', 'tenant', 'device']],
  ['docs/sandbox.md', ['sandbox']],
];

for (const [page, names] of references) {
  test(`${page} names the flags of its commands, and no others`, (t) => {
    const leaves = names.flatMap((name) => Object.values(commands[name].commands ?? [commands[name]]));
    const declared = new Set(leaves.flatMap(({ flags }) => Object.keys(flags).map((flag) => `--${flag}`)));
    const named = new Set(spansOf(read(page)).flatMap((code) => code.match(/--[a-z-]+(?![a-z.-])/g) ?? []));
    const ofOtherPages = page === 'docs/registry.md' ? ['--registry-ca'] : [];
    t.deepEqual([...declared.symmetricDifference(named).difference(new Set([...FLAGS_OF_ALL, ...ofOtherPages]))], []);
  });
}
