import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import test from 'ava';
import { currentPage, PAGE } from '../../support/troubleshooting.ts';
import { until } from '../../support/until.ts';

/** Runs `code` with a logger on a worker thread, and says on standard error when it is through. */
function logInChild(t, logFormat, code) {
  const prologue = `const { createLogger } = require(${JSON.stringify(`${import.meta.dirname}/../../../src/observability/log.ts`)});
    const log = createLogger('test', { logLevel: 'info', logFormat: '${logFormat}' });`;
  const thread = `${prologue} ${code}; require('node:fs').writeSync(2, 'through'); setInterval(() => {}, 1000)`;
  const main = `${prologue} new (require('node:worker_threads').Worker)(${JSON.stringify(thread)}, { eval: true })`;
  const child = spawn(process.execPath, ['-e', main]);
  t.teardown(() => child.kill());
  return { stdout: child.stdout, through: once(child.stderr, 'data').then(String) };
}

const FLOOD = "for (let line = 0; line < 5000; line++) log.info({ line }, 'x'.repeat(1000))";

test('a reader that stalls holds nobody up, and learns what it has missed', async (t) => {
  const { stdout, through } = logInChild(t, 'json', FLOOD);
  t.is(await through, 'through');
  let text = '';
  stdout.on('data', (chunk) => {
    text += chunk;
  });
  await until(() => text.endsWith('nobody read them"}\n'));
  const lines = text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  t.is(lines.pop().dropped + lines.length, 5000);
  t.true(lines.every(({ line, level }, index) => line === index && level === 'info'));
});

test('a reader that has left crashes nobody', async (t) => {
  const { stdout, through } = logInChild(t, 'json', FLOOD);
  stdout.destroy();
  t.is(await through, 'through');
});

test("in the text format a device's text stays on its line", async (t) => {
  const { stdout } = logInChild(
    t,
    'text',
    String.raw`log.warn({ reason: 'no-credit', id: 'a\n\x1b\x9b b' }, 'closed')`,
  );
  const [line] = await once(stdout, 'data');
  t.is(`${line}`.slice(25), `${String.raw`WARN  test closed reason=no-credit id="a\n\u001b\u009b b"`}\n`);
});

test('the troubleshooting page has the advice of the console', (t) => {
  t.is(readFileSync(PAGE, 'utf8'), currentPage(), 'run: node test/support/troubleshooting.ts');
});

test("in the JSON format a device's text stays on its line too", async (t) => {
  const { stdout } = logInChild(t, 'json', String.raw`log.warn({ topic: 'é\u2028\x85\x9b' }, 'closed')`);
  const [line] = await once(stdout, 'data');
  t.true(`${line}`.endsWith(`${String.raw`"topic":"é\u2028\u0085\u009b","msg":"closed"}`}\n`));
});

test('each line has its time in full, from one second to the next', async (t) => {
  const times = [999, 1000, 1007, 61_070].map((ms) => Date.UTC(2026, 11, 31, 23, 59) + ms);
  const { stdout } = logInChild(t, 'json', `for (const now of [${times}]) (Date.now = () => now), log.info('x')`);
  const logged = [];
  createInterface({ input: stdout }).on('line', (line) => logged.push(JSON.parse(line).time));
  await until(() => logged.length === times.length);
  t.deepEqual(
    logged,
    times.map((ms) => new Date(ms).toISOString()),
  );
});
