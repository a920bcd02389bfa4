// Builds for `npm ci`, `npm pack` and an install from a git URL.
import { copyFileSync, existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { installLocked, npm } from './npm.js';

// In a global install, npm does not give a package the tools to build itself.
if (!existsSync('node_modules/typescript')) installLocked('--include=dev');
npm('run --silent build');

// To prepare a git URL, npm runs `npm install` in a temporary clone. In a global install that command is global too:
// it replaces the package being installed, dependencies and all, with a link to the clone. This undoes that.
const {
  npm_config_global: isGlobal,
  npm_config_global_prefix: prefix = '',
  _PACOTE_NO_PREPARE_: fromGit,
} = process.env;
const target = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', 'mooring');
if (isGlobal === 'true' && fromGit && existsSync(target) && realpathSync(target) === realpathSync('.')) {
  unlinkSync(target);
  mkdirSync(target);
  for (const name of ['package.json', 'package-lock.json']) copyFileSync(name, join(target, name));
  installLocked('--omit=dev', target);
}
