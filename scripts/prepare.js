// Builds for `npm ci`, `npm pack` and an install from a git URL.
import { copyFileSync, existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { installLocked, npm } from './npm.js';

// To prepare a git URL, npm runs `npm install` in a temporary clone. During a global install that command is global
// too: it installs no build tools, and replaces the half-installed package with a link to the clone.
const { npm_config_global_prefix: prefix = '', _PACOTE_NO_PREPARE_: fromGit } = process.env;
const installed = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', 'mooring');
const wasReplaced = fromGit && existsSync(installed) && realpathSync(installed) === realpathSync('.');

// At once, because npm may still be unpacking dependencies through that link.
if (wasReplaced) {
  unlinkSync(installed);
  mkdirSync(installed, { recursive: true });
}
if (wasReplaced || !existsSync('node_modules/typescript')) installLocked('--include=dev');
npm('run --silent build');
// Last, when npm has finished with them: the dependencies that were lost.
if (wasReplaced) {
  for (const name of ['package.json', 'package-lock.json']) copyFileSync(name, join(installed, name));
  installLocked('--omit=dev', installed);
}
