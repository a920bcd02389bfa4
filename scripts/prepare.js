// Builds for `npm ci`, `npm pack` and an install from a git URL.
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { installLocked, npm } from './npm.js';

// To prepare a git URL, npm runs `npm install` in a temporary clone. During a global install that command is global
// too: it installs no build tools and replaces the package's folder with a link to the clone. Nothing is in that folder
// yet, because npm unpacks a package that has `bundleDependencies` before its dependencies. That is why we have one.
const { npm_config_global_prefix: prefix = '', _PACOTE_NO_PREPARE_: fromGit } = process.env;
const installed = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', 'mooring');
if (fromGit && existsSync(installed) && realpathSync(installed) === realpathSync('.')) {
  unlinkSync(installed);
  mkdirSync(installed);
}

if (!existsSync('node_modules/typescript')) installLocked('--include=dev');
npm('run --silent build');
