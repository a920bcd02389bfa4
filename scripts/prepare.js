// Builds for `npm ci`, `npm pack` and an install from a git URL.
import { copyFileSync, cpSync, existsSync, mkdirSync, readFileSync, realpathSync, unlinkSync } from 'node:fs';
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
// The dependencies that were lost go where Node looks first, and where the outer npm will not tidy them away.
if (wasReplaced) {
  const dist = join(installed, 'dist');
  mkdirSync(dist, { recursive: true });
  for (const name of ['package.json', 'package-lock.json']) copyFileSync(name, join(dist, name));
  installLocked('--omit=dev', dist);
  // The outer npm still runs their install scripts, and fails if it does not find them where it put them.
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  for (const [path, { hasInstallScript }] of Object.entries(packages)) {
    if (path !== '' && hasInstallScript && existsSync(join(dist, path))) {
      cpSync(join(dist, path), join(installed, path), { recursive: true });
    }
  }
}
