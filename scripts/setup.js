// Makes a clone runnable: installs when the lock file is newer than the last install, then builds.
// Runs on the machine's own Node, which may be as old as 20.
import { statSync } from 'node:fs';
import { installLocked, npm } from './npm.js';

const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modifiedAt('package-lock.json') > modifiedAt('node_modules/.package-lock.json')) {
  console.error('Installing dependencies and a recent Node ...');
  installLocked('--include=dev');
}
npm('run --silent build');
