import { installRabbitMq } from '../peers/rabbitmq.ts';

const STARTED = ['…completed with … plugins.'];

/** What a page needs to run on that version of RabbitMQ. `start(machine)` starts it, as its service would. */
export async function rabbitMqService(version) {
  const { prefix, scripts } = await installRabbitMq(version);
  // The page's own `apt-get install` needs Debian's package in either case.
  const packages = ['rabbitmq-server'];
  if (version === 3) {
    const server = `cd /var/lib/rabbitmq; HOME=$PWD exec ${scripts}/rabbitmq-server`;
    return { packages, start: (machine) => machine.start('rabbitmq', server, STARTED, { user: 'rabbitmq', cwd: '/' }) };
  }
  async function start(machine) {
    // These come before Debian's on the PATH.
    for (const name of ['rabbitmq-server', 'rabbitmqctl', 'rabbitmq-plugins']) {
      await machine.write(
        `/usr/local/sbin/${name}`,
        `#!/bin/sh\nPATH=${prefix}/bin:$PATH exec ${scripts}/${name} "$@"\n`,
      );
    }
    await machine.run('chmod +x /usr/local/sbin/rabbitmq*', { user: 'root' });
    await machine.start('rabbitmq', 'exec rabbitmq-server', ['…RabbitMQ 4.…', ...STARTED], { user: 'root', cwd: '/' });
  }
  return { packages, folders: { [prefix]: prefix }, start };
}
