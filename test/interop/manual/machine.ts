// A machine for one page: only loopback, its own processes, and files that vanish with it.
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { until } from '../../support/until.ts';
import { node20Environment } from '../peers/node20.ts';
import { Terminal } from './terminal.ts';

export const PROJECT = join(import.meta.dirname, '../../..');
const HOME = '/home/reader';
export const CLONE = `${HOME}/mooring`;
export const MACHINE_PACKAGES = ['sudo', 'iproute2', 'mosquitto-clients', 'curl', 'jq', 'openssl'];

const NAMESPACES = ['--mount', '--net', '--pid', '--ipc', '--uts'];
const ENVIRONMENT = {
  PATH: '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin',
  LANG: 'C.UTF-8',
  npm_config_offline: 'true',
  npm_config_update_notifier: 'false',
};

/** On a busy machine, a peer can take longer than the adapter's defaults allow. */
const PATIENT_SETTINGS = {
  HONO_TENANT_REQUEST_TIMEOUT: '10000',
  HONO_REGISTRATION_REQUEST_TIMEOUT: '10000',
  HONO_CREDENTIALS_REQUEST_TIMEOUT: '10000',
  HONO_MESSAGING_LINK_ESTABLISHMENT_TIMEOUT: '10000',
  HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: '10000',
};

const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** `folders` maps a path in the machine to the real folder that is shown there. */
export async function startMachine(t, folders = {}, env = {}) {
  const [node20] = (await node20Environment()).PATH.split(':');
  const mounts = Object.entries({ '/opt/node20': node20, ...folders }).flatMap(([path, real]) => [real, path]);
  const script = [join(import.meta.dirname, 'machine.sh'), scratchDirectory(t), PROJECT, ...mounts];
  const holder = spawn('unshare', [...NAMESPACES, '--kill-child', 'bash', ...script]);
  const init = new Terminal(holder);
  t.teardown(async () => {
    holder.stdin.end();
    await init.ended();
  });
  const [, pid] = await until(() => {
    if (!init.running) throw new Error(`The page's machine did not start, which needs root:\n${init.output}`);
    return /^(\d+)\n/m.exec(init.output);
  }, 120_000);

  function enter(user, command) {
    const become = ['setpriv', '--reuid', user, '--regid', user, '--init-groups'];
    const home = user === 'root' ? '/root' : HOME;
    return spawn('nsenter', ['--target', pid, ...NAMESPACES, ...become, ...command], {
      env: { ...ENVIRONMENT, ...PATIENT_SETTINGS, HOME: home, USER: user, ...env },
      detached: true,
    });
  }

  const bash = (code, { user = 'reader', cwd = machine.cwd }) =>
    enter(user, ['bash', '-ec', `exec 2>&1; cd ${quote(cwd)}\n${code}`]);

  const machine = {
    /** Where the reader's first terminal is. */
    cwd: HOME,
    /** The terminals of the page and of its set-up, by name. */
    terminals: new Map(),

    /** A shell that reads its commands from `type`. */
    openShell: () => new Terminal(bash('exec bash', {})),

    /** Starts shell code that keeps running, in a terminal with this name, and waits for these lines. */
    async start(name, code, lines, options = {}) {
      await machine.terminals.get(name)?.interrupt();
      const terminal = new Terminal(bash(code, options));
      machine.terminals.set(name, terminal);
      await terminal.shows(lines);
      return terminal;
    },

    /** Runs shell code that must succeed, and resolves to what it printed. Options: `user`, `cwd`, `input`. */
    async run(code, options = {}) {
      const child = bash(code, options);
      const terminal = new Terminal(child);
      child.stdin.end(options.input);
      if ((await terminal.ended()) !== 0) throw new Error(`This failed:\n${code}\n\nPrinted:\n${terminal.output}`);
      return terminal.output;
    },

    /** Outside the reader's home, the file is root's. */
    async write(path, content) {
      const user = path.startsWith('/') && !path.startsWith(HOME) ? 'root' : 'reader';
      await machine.run(`cat > ${quote(path)}`, { user, input: content });
    },
  };
  await machine.run('ln -sf /opt/node20/node /usr/local/bin/node', { user: 'root' });
  return machine;
}
