// Builds the image with buildah and runs it in Linux namespaces. It needs no container registry and no engine.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { until } from '../../support/until.ts';
import { CACHE, debianPackages } from './install.ts';

const ROOT = join(import.meta.dirname, '../../..');
const run = async (command, ...args) =>
  (await promisify(execFile)(command, args, { maxBuffer: 2 ** 26 })).stdout.trim();

/** The least of Debian that Node and a shell need. */
async function debianRoot() {
  const path = join(CACHE, 'debian-root');
  if (existsSync(path)) return path;
  const partial = `${path}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(CACHE, { recursive: true });
  const packages = '--include=libc6,libstdc++6,libatomic1,dash,coreutils';
  await run('mmdebstrap', '--variant=extract', packages, 'bookworm', partial);
  renameSync(partial, path);
  return path;
}

/** Adds this machine's Node and npm, where Node's own images have them. */
async function buildBase(buildah) {
  const container = await buildah('from', 'scratch');
  const root = await buildah('mount', container);
  await run('cp', '--archive', `${await debianRoot()}/.`, root);
  const npm = join(realpathSync(await run('which', 'npm')), '../..');
  cpSync(npm, join(root, 'usr/local/lib/node_modules/npm'), { recursive: true });
  cpSync(process.execPath, join(root, 'usr/local/bin/node'));
  symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'));
  const env = [
    'PATH=/usr/local/bin:/usr/bin:/bin',
    'npm_config_prefer_offline=true',
    'npm_config_cache=/var/cache/npm',
  ];
  env.push(`npm_config_registry=${await run('npm', 'config', 'get', 'registry')}`);
  if (process.env.NODE_EXTRA_CA_CERTS) {
    cpSync(process.env.NODE_EXTRA_CA_CERTS, join(root, 'etc/extra-ca.pem'), { dereference: true });
    env.push('NODE_EXTRA_CA_CERTS=/etc/extra-ca.pem');
  }
  await buildah('config', ...env.map((variable) => `--env=${variable}`), container);
  await buildah('commit', '--rm', container, 'localhost/base');
}

/** Resolves to the image's file system and configuration. Everything is stored in a scratch folder. */
export async function buildImage(t) {
  await debianPackages('buildah', 'mmdebstrap');
  const directory = scratchDirectory(t);
  const storage = ['--root', join(directory, 'root'), '--runroot', join(directory, 'run'), '--storage-driver=overlay'];
  storage.push('--storage-opt=overlay.skip_mount_home=true');
  const buildah = (...args) => run('buildah', ...storage, ...args);
  await buildBase(buildah);
  const npmCache = `--volume=${await run('npm', 'config', 'get', 'cache')}:/var/cache/npm`;
  const options = ['--isolation=chroot', '--pull-never', '--build-arg=BASE_IMAGE=localhost/base', npmCache];
  await buildah('build', ...options, '--tag=localhost/mooring', ROOT);
  const container = await buildah('from', '--pull-never', 'localhost/mooring');
  const root = await buildah('mount', container);
  t.teardown(() => buildah('rm', container));
  return { root, config: JSON.parse(await buildah('inspect', '--type=image', 'localhost/mooring')).OCIv1.config };
}

/**
 * Runs the entry point as process 1 on one CPU, on the machine's network. The root file system and `mounts`, which
 * are folders by their paths in the container, are read-only.
 */
export async function runImage(t, { root, config }, { uid, mounts = {}, env = {}, args = [] }) {
  const binds = Object.entries({ '/dev': '/dev', ...mounts }).map(([inside, outside]) => [outside, join(root, inside)]);
  for (const path of [join(root, 'proc'), ...binds.map(([, target]) => target)]) mkdirSync(path, { recursive: true });
  const script = [
    ...[[root, root], ...binds].map(([source, target]) => `mount --bind -o ro '${source}' '${target}'`),
    `mount -t proc proc '${root}/proc'`,
    'exec "$@"',
  ].join(' && ');
  const [cpu] = /(?<=Cpus_allowed_list:\s+)\d+/.exec(readFileSync('/proc/self/status', 'utf8'));
  const user = uid ?? config.User.split(':')[0];
  const command = [
    ['--mount', '--pid', '--fork', 'sh', '-c', script, 'sh', 'taskset', '--cpu-list', cpu],
    ['unshare', `--root=${root}`, `--wd=${config.WorkingDir}`, `--setuid=${user}`, '--setgid=0'],
    ['env', '-i', ...config.Env, ...Object.entries(env).map((pair) => pair.join('='))],
    [...config.Entrypoint, ...args],
  ];
  const child = spawn('unshare', command.flat(), { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'close').then(([code]) => code);
  const log = [];
  createInterface({ input: child.stdout }).on('line', (line) => log.push(JSON.parse(line)));
  const pid = await until(() => Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8')));
  /** Resolves to the exit code. */
  function stop(signal) {
    if (child.exitCode === null && child.signalCode === null) process.kill(pid, signal);
    return exited;
  }
  t.teardown(() => stop('SIGKILL'));
  const logged = (start) => until(() => log.find(({ msg }) => msg.startsWith(start)), 60_000);
  return { pid, log, logged, stop };
}
