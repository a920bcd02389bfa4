import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { CACHE } from './install.ts';

/** The environment of a machine whose own Node is 20, with none of this project's tools on its PATH. */
export async function node20Environment() {
  const name = `node-${process.platform}-${process.arch}`;
  const prefix = join(CACHE, 'node20');
  const bin = join(prefix, 'node_modules', name, 'bin');
  if (!existsSync(bin)) await promisify(execFile)('npm', ['install', '--prefix', prefix, `${name}@20`]);
  const path = process.env.PATH.split(delimiter).filter((entry) => !entry.includes('node_modules'));
  const inherited = Object.entries(process.env).filter(([variable]) => !/^(npm_|MOORING_|NODE_ENV)/.test(variable));
  return { ...Object.fromEntries(inherited), PATH: [bin, ...path].join(delimiter) };
}
