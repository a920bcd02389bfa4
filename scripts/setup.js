// Makes a clone runnable: installs when the lock file is newer than the last install, then builds.
// Runs on the machine's own Node, which may be as old as 20.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function npm(command) {
  const { status } = spawnSync(`npm ${command}`, { stdio: 'inherit', shell: true });
  if (status !== 0) process.exit(status ?? 1);
}

if (modifiedAt('package-lock.json') > modifiedAt('node_modules/.package-lock.json')) {
  console.error('Installing dependencies and a recent Node ...');
  npm('ci --include=dev --include=optional --ignore-scripts --no-audit --no-fund --loglevel=error');
}
npm('run --silent build');
