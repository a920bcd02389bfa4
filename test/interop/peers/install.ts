// Gets the third-party programs that the tests need. One that cannot be had is a failure, never a skip.
import { execFile } from 'node:child_process';
import { existsSync, globSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { SerialQueues } from '../../../src/util/serial-queues.ts';

export const CACHE = join(import.meta.dirname, '../../../node_modules/.cache/peers');

/** The tests of one file run side by side, and an installer cannot run beside itself. */
export const installers = new SerialQueues();

function run(command, args, env = {}) {
  return promisify(execFile)(command, args, { env: { ...process.env, ...env }, maxBuffer: 2 ** 26 });
}

async function obtain(what, install) {
  try {
    await install();
  } catch (error) {
    throw new Error(`The peer ${what} is missing and could not be installed: ${error.message}${error.stdout ?? ''}`);
  }
}

export async function debianPackages(...names) {
  await installers.run('apt', () => installWithApt(names));
}

async function installWithApt(names) {
  const status = await run('dpkg-query', ['--status', ...names]).catch(() => ({ stdout: '' }));
  if (status.stdout.match(/^Status: install ok installed$/gm)?.length === names.length) return;
  // RUNLEVEL keeps the packages' own services from starting.
  const env = { DEBIAN_FRONTEND: 'noninteractive', RUNLEVEL: '1' };
  await obtain(names.join(', '), async () => {
    await run('apt-get', ['update'], env);
    await run('apt-get', ['install', '--yes', '--no-install-recommends', ...names], env);
  });
}

/** Resolves to the folder that has this package from conda-forge, with all that it needs. It needs micromamba. */
export async function condaPackage(name, version) {
  const prefix = join(CACHE, `${name}-${version}`);
  const create = ['create', '--yes', '--quiet', '--prefix', prefix, '--channel', 'conda-forge', `${name}=${version}`];
  await installers.run('conda', async () => {
    if (globSync(`conda-meta/${name}-${version}-*.json`, { cwd: prefix }).length > 0) return;
    await obtain(`${name} ${version}`, () => run('micromamba', create));
  });
  return prefix;
}

/** Resolves to the `node_modules` that has this package, with all that it needs. */
export async function npmPackage(name, version) {
  const prefix = join(CACHE, `${name}-${version}`);
  const modules = join(prefix, 'node_modules');
  const install = ['install', '--prefix', prefix, '--ignore-scripts', '--no-audit', `${name}@${version}`];
  if (!existsSync(join(modules, '.package-lock.json'))) await obtain(`${name} ${version}`, () => run('npm', install));
  return modules;
}

/** For a task in the `maven` turn of `installers`. */
export async function obtainWithMaven(what, goal) {
  await run('mvn', ['--version']).catch(() => debianPackages('maven'));
  await obtain(what, () => run('mvn', ['--batch-mode', '--quiet', ...goal]));
}

/** Resolves to the file of `group:artifact:version[:type[:classifier]]`. */
export async function mavenArtifact(coordinates) {
  return installers.run('maven', () => copyWithMaven(coordinates));
}

async function copyWithMaven(coordinates) {
  const [, artifact, version, type = 'jar', classifier] = coordinates.split(':');
  const path = join(CACHE, `${[artifact, version, classifier].filter(Boolean).join('-')}.${type}`);
  if (existsSync(path)) return path;
  mkdirSync(CACHE, { recursive: true });
  await obtainWithMaven(coordinates, ['dependency:copy', `-Dartifact=${coordinates}`, `-DoutputDirectory=${CACHE}`]);
  return path;
}

/** Resolves to the program built from `path@version`. It needs Go. */
export async function goProgram(path, version) {
  return installers.run('go', () => buildWithGo(path, version));
}

async function buildWithGo(path, version) {
  const module = join(CACHE, `${basename(path)}-${version}`);
  const program = join(module, basename(path));
  if (existsSync(program)) return program;
  mkdirSync(module, { recursive: true });
  writeFileSync(join(module, 'go.mod'), 'module peer\n');
  await obtain(path, async () => {
    await run('go', ['-C', module, 'get', '-tool', `${path}@${version}`]);
    await run('go', ['-C', module, 'build', '-o', program, path]);
  });
  return program;
}
