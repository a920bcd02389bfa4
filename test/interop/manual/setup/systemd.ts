import { installInOpt, makeServerCertificate, startNetwork } from '../stand-ins.ts';

/** What `ProtectSystem=strict`, `ProtectHome` and `PrivateTmp` leave of the files. */
const PROTECT = `for folder in /usr /etc /var /opt/mooring; do mount -o remount,bind,ro $folder; done
  mount -t tmpfs -o ro,mode=0 tmpfs /home; mount -t tmpfs tmpfs /tmp`;

/** Starts a unit's command as systemd would. */
async function startUnit(machine, t, name) {
  const path = `/etc/systemd/system/${name}.service`;
  t.is(await machine.run(`systemd-analyze verify ${path}`, { user: 'root' }), '');
  const lines = (await machine.run(`cat ${path}`)).matchAll(/^(\w+)=(.*)$/gm);
  const { User, WorkingDirectory, StateDirectory, ExecStart } = Object.fromEntries(lines.map(([, ...entry]) => entry));
  const state = `/var/lib/${StateDirectory}`;
  const code = `install -d -o ${User} -g ${User} ${state}
    HOME=~${User} exec unshare --mount bash -ec 'mount --bind ${state} ${state}; ${PROTECT}; echo "pid $$"
      exec setpriv --reuid ${User} --regid ${User} --init-groups --no-new-privs ${ExecStart}'`;
  await machine.start(name, code, ['pid …'], { user: 'root', cwd: WorkingDirectory });
}

async function stopUnit(machine, t, name) {
  const terminal = machine.terminals.get(name);
  await machine.run(`sudo kill -TERM ${/^pid (\d+)/.exec(terminal.output)[1]}`);
  t.is(await terminal.ended(), 0, terminal.output);
  t.notRegex(terminal.output, /unknown|cannot be saved|EROFS|EACCES/i);
}

export default () => ({
  packages: ['systemd'],
  async before(machine) {
    await installInOpt(machine);
    await makeServerCertificate(machine, 'localhost');
    await startNetwork(machine, ['broker.example']);
  },
  instead: {
    async 'systemctl enable'(machine, t, { code }) {
      for (const name of /--now (.*)/.exec(code)[1].split(' ')) await startUnit(machine, t, name);
    },
  },
  after: {
    mosquitto_pub: (machine) => machine.terminals.get('network').shows(['…device=pump started']),
    async 'mooring check'(machine, t) {
      for (const name of ['mooring', 'mooring-registry']) await stopUnit(machine, t, name);
    },
  },
});
