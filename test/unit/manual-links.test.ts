import { existsSync, globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { anchorsOf, linksOf } from '../support/manual.ts';

const ROOT = join(import.meta.dirname, '../..');
const docs = globSync('docs/**/*.md', { cwd: ROOT });
const read = (page) => readFileSync(join(ROOT, page), 'utf8');

function brokenLinks(page, markdown) {
  return linksOf(markdown).filter((link) => {
    const [path, anchor] = link.split('#');
    const target = join(dirname(page), path);
    if (path !== '' && !existsSync(join(ROOT, target))) return true;
    return anchor !== undefined && !anchorsOf(path === '' ? markdown : read(target)).includes(anchor);
  });
}

test('a missing file or heading is found, and code is not taken for a link or a heading', (t) => {
  const markdown = [
    "## Hono's `ttd`, in 1.2\n## Twice\n## Twice",
    '[a](#honos-ttd-in-12) [b](#twice-1) [c](../README.md#mooring) [d](https://example.com/#x) `[e](code)`',
    '```sh\n# comment\n[f](block)\n```',
    '[g](#comment) ![h](gone.png) [`i`](../README.md#gone)\n[j]: gone.md',
  ];
  t.deepEqual(brokenLinks('docs/a.md', markdown.join('\n')), ['#comment', 'gone.png', '../README.md#gone', 'gone.md']);
});

test('every relative link and anchor in the manual resolves', (t) => {
  const pages = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', ...docs];
  t.deepEqual(
    pages.flatMap((page) => brokenLinks(page, read(page)).map((link) => `${page}: ${link}`)),
    [],
  );
});

test("the README's tables lead to every page", (t) => {
  const linked = linksOf(read('README.md').split('\n## Manual\n')[1]);
  t.true(docs.includes('docs/tasks/install.md'));
  t.deepEqual(
    docs.filter((page) => !linked.includes(page)),
    [],
  );
});
