import { execFileSync, spawn } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';
import { debianPackages } from './peers/install.ts';

const [CTRL_S, CTRL_Q] = ['\x13', '\x11'];
const LINES = 5000;

test('a terminal that is stopped with Ctrl-S holds no thread up, and learns what it has missed', async (t) => {
  await debianPackages('bsdutils');
  const directory = scratchDirectory(t);
  const [program, through] = [join(directory, 'flood.mjs'), join(directory, 'through')];
  writeFileSync(
    program,
    `import { writeFileSync } from 'node:fs';
    import { isMainThread, Worker } from 'node:worker_threads';
    import { createLogger } from '${import.meta.resolve('../../src/observability/log.ts')}';
    const log = createLogger('test', { logLevel: 'info', logFormat: 'text' });
    if (isMainThread) process.stdin.once('data', () => new Worker(import.meta.filename));
    else {
      for (let line = 0; line < ${LINES}; line++) log.info({ line }, 'x'.repeat(1000));
      setInterval(() => writeFileSync('${through}', ''), 100);
    }`,
  );
  // It runs the program on a pseudo-terminal.
  const child = spawn('/usr/bin/script', ['-q', '-c', `exec ${process.execPath} ${program}`, '/dev/null']);
  t.teardown(() => child.kill('SIGKILL'));
  let text = '';
  child.stdout.on('data', (chunk) => {
    text += chunk;
  });
  child.stdin.write(`${CTRL_S}go\n`);
  await until(() => existsSync(through));
  t.false(text.includes('line='));
  child.stdin.write(CTRL_Q);
  const [, dropped] = await until(() => /nobody read them dropped=(\d+)\s/.exec(text));
  t.is(Number(dropped) + text.match(/ line=/g).length, LINES);
});

test('imports, exports, backups, restores and commands show their progress on a terminal, and only there', async (t) => {
  await debianPackages('bsdutils');
  const cwd = scratchDirectory(t);
  const mooring = `${process.execPath} ${join(import.meta.dirname, '../../bin/mooring.js')}`;
  const onTerminal = (line) =>
    execFileSync('/usr/bin/script', ['-qec', `${mooring} ${line} --data-dir .`, '/dev/null'], {
      cwd,
      encoding: 'utf8',
    });
  writeFileSync(join(cwd, 'in.csv'), `device-id\n${Array.from({ length: 2000 }, (_, at) => `d${at}\n`).join('')}`);
  for (const [line, step, result] of [
    ['device import in.csv', 'Reading', 'Imported'],
    ['device export out.csv', 'Exporting', 'Exported'],
    ['backup copy', 'Saving', 'Saved'],
    ['restore copy --force', 'Restoring', 'Restored'],
  ]) {
    const text = onTerminal(line);
    t.regex(text, new RegExp(`${step} \\[[#-]{30}\\] \\d+%`));
    t.true(text.includes(`\r\x1b[K${result} `), text);
  }
  const waited = onTerminal('command --devices in.csv open --timeout 2 --data-dir . || true');
  t.regex(waited, /0 of 2000 devices \[-{30}\] 0%/);
  t.notRegex(onTerminal('backup copy 2>errors.txt'), /Saving/);
  t.is(readFileSync(join(cwd, 'errors.txt'), 'utf8'), '');
});
