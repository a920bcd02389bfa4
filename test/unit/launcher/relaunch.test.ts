import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { scratchDirectory } from '../../support/scratch-directory.ts';

test("Node's own flags reach the relaunched program, and so does the debugger's port", async (t) => {
  const cwd = scratchDirectory(t);
  const files = {
    'agent.cjs': 'globalThis.agent = "loaded";',
    'program.cjs': 'console.log(globalThis.agent, require("node:inspector").url() !== undefined, process.argv[2]);',
    // The port is chosen freely, and the program is then given the same one.
    'launcher.mjs': `import { relaunch } from '${import.meta.resolve('../../../src/launcher/relaunch.ts')}';
      process.execArgv[0] = '--inspect=127.0.0.1:' + process.debugPort;
      relaunch('program.cjs', ['argument']);`,
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
  const args = ['--inspect=127.0.0.1:0', '--require', './agent.cjs', 'launcher.mjs'];
  t.is((await promisify(execFile)(process.execPath, args, { cwd, env: {} })).stdout, 'loaded true argument\n');
});
