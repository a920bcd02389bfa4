// Follows a page on a machine of its own, as its reader would.
import { setTimeout as sleep } from 'node:timers/promises';
import { CLONE, startMachine } from './machine.ts';
import { findLines } from './shown-output.ts';
import { stepsOf } from './steps.ts';

const RETRY_MS = 60_000;
const RETRY_PAUSE_MS = 250;
const BLOCK = '/tmp/block.sh';

/** Rejects with the place of the first step that does not go as the page says. Resolves to the steps. */
export async function follow(t, page, markdown, setup = {}) {
  const steps = stepsOf(page, markdown);
  const insteadOf = hooksByStep(page, steps, setup.instead);
  const after = hooksByStep(page, steps, setup.after);
  const unchecked = steps.find((step) => 'not-run' in step.marks !== insteadOf.has(step));
  if (unchecked) throw new Error(`${page}:${unchecked.line}: not-run and the set-up's "instead" go together`);

  const machine = await startMachine(t, setup.folders, setup.env);
  if (setup.startsInClone) machine.cwd = CLONE;
  else await machine.run(`sudo ln -sf ${CLONE}/bin/mooring.js /usr/local/bin/mooring`);
  await setup.before?.(machine, t);
  const shell = machine.openShell();

  for (const step of steps) {
    try {
      if (insteadOf.has(step)) {
        t.log(`${page}:${step.line} is not run: ${step.marks['not-run']}`);
        expectOutput(step, (await insteadOf.get(step)(machine, t, step)) ?? '');
      } else await take(step, machine, shell);
      await after.get(step)?.(machine, t, step);
    } catch (error) {
      const others = [...machine.terminals].map(
        ([name, { output }]) => `\n\nTerminal ${name}:\n${output.slice(-3000)}`,
      );
      throw new Error(`${page}:${step.line}:\n${step.code}\n${error.message}${others.join('')}`);
    }
  }
  return steps;
}

/** A hook's key is a piece of text that exactly one block has. */
function hooksByStep(page, steps, hooks = {}) {
  return new Map(
    Object.entries(hooks).map(([text, hook]) => {
      const found = steps.filter(({ code }) => code.includes(text));
      if (found.length !== 1) throw new Error(`${page} has ${found.length} blocks with "${text}"`);
      return [found[0], hook];
    }),
  );
}

async function take(step, machine, shell) {
  const { kind, code, marks, prints } = step;
  const terminal = (name) => {
    if (!machine.terminals.has(name)) throw new Error(`There is no terminal "${name}"`);
    return machine.terminals.get(name);
  };
  for (const name of marks.stop?.split(',') ?? []) await terminal(name).interrupt();
  if (kind === 'file') await machine.write(marks.file, code);
  else if (kind === 'watch') await terminal(marks.terminal).shows(prints);
  else if (marks.terminal) await machine.start(marks.terminal, code, prints);
  else if (marks.retry) await retry(() => typeBlock(step, machine, shell));
  else await typeBlock(step, machine, shell);
}

/** With longer pauses than `until`, because each attempt starts programs. */
async function retry(attempt) {
  for (const deadline = Date.now() + RETRY_MS; ; await sleep(RETRY_PAUSE_MS)) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

async function typeBlock(step, machine, shell) {
  const { fails, retry } = step.marks;
  await machine.write(BLOCK, step.code);
  // A failing command ends the shell that runs it, so a block that may fail gets a subshell.
  const line = fails || retry ? `set +e; (set -e; . ${BLOCK}) < /dev/null` : `set -e; . ${BLOCK} < /dev/null`;
  const { status, output } = await shell.type(line);
  if ((status !== 0) !== Boolean(fails))
    throw new Error(`It ${fails ? 'did not fail' : 'failed'}. Printed:\n${output}`);
  expectOutput(step, output);
  machine.cwd = (await shell.type('pwd')).output.trim();
}

function expectOutput({ prints }, output) {
  const { missing } = findLines(prints, output.split('\n'));
  if (missing !== undefined) throw new Error(`This line was not printed:\n${missing}\n\nPrinted:\n${output}`);
}
