// The registry's commands, run on this thread. They take over its output, so their tests must be serial.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { withStore } from '../../src/bundled/registry/store/store.ts';
import { main } from '../../src/cli/main.ts';
import { scratchDirectory } from './scratch-directory.ts';
import { flagsOf, locationOf } from './test-database.ts';

process.stdout.setMaxListeners(0);

/** `storeFlags` name a store that exists already. */
export function commandsInProcess(t, storeFlags = undefined) {
  const folder = scratchDirectory(t);
  const data = join(folder, 'data');
  const path = (name) => join(folder, name);
  function file(name, content) {
    writeFileSync(path(name), content);
    return path(name);
  }
  async function run(line, ...more) {
    const [out, err, before] = [[], [], { ...console }];
    const into = (lines) => (text) => lines.push(text);
    Object.assign(console, { log: into(out), warn: into(err), error: into(err) });
    process.stdout.write = (text, done) => done(void out.push(text.replace(/\n$/, '')));
    try {
      const code = await main([...line.split(' '), ...more, ...(storeFlags ?? (await flagsOf(data)))]);
      return { code, stdout: out.join('\n'), stderr: err.join('\n') };
    } finally {
      Object.assign(console, before);
      delete process.stdout.write;
    }
  }
  return { data, path, file, run, stored: async (use) => withStore(await locationOf(data), use) };
}
