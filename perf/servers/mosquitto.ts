import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { debianPackages, freePorts } from '../peers.ts';
import { type Program, run, startProgram } from '../program.ts';
import { deviceAt, type Login } from '../workloads.ts';
import { type Contender, isListening } from './server.ts';

interface Tuning {
  readonly noDelay: boolean;
  /** Towards the subscriber. */
  readonly maxInFlight: number;
  readonly isSpared?: boolean;
}

/** Which is best depends on the machine too, so a workload names each that may win it. */
export const TUNINGS = [
  mosquitto('mosquitto', { noDelay: false, maxInFlight: 1000 }),
  mosquitto('mosquitto-nodelay', { noDelay: true, maxInFlight: 1000 }),
  mosquitto('mosquitto-inflight-20', { noDelay: false, maxInFlight: 20 }),
  // No setting raises its listen backlog, so the devices keep within it.
  mosquitto('mosquitto-in-turn', { noDelay: false, maxInFlight: 1000, isSpared: true }),
];

function mosquitto(name: string, { noDelay, maxInFlight, isSpared }: Tuning): Contender {
  return {
    name,
    // It has neither a JIT compiler nor a garbage collector.
    timing: { warmUpSeconds: 0, settleSeconds: 0 },
    async install() {
      await debianPackages('mosquitto');
      const { stdout } = await run('dpkg-query', ['--show', 'mosquitto']);
      return `Mosquitto ${/\d[\d.]*/.exec(stdout)?.[0]}`;
    },
    async start(rig) {
      const [port, tlsPort] = await freePorts(2);
      const directory = rig.directory();
      const settings = [
        `user ${userInfo().username}`,
        'password_file passwords',
        'persistence false',
        'log_type error',
        'sys_interval 0',
        // At its default it drops messages that it has acknowledged.
        'max_queued_messages 0',
        `max_inflight_messages ${maxInFlight}`,
        `set_tcp_nodelay ${noDelay}`,
        `listener ${port} 127.0.0.1`,
        `listener ${tlsPort} 127.0.0.1`,
        `keyfile ${rig.tls.keyPath}`,
        `certfile ${rig.tls.certPath}`,
      ];
      writeFileSync(join(directory, 'mosquitto.conf'), `${settings.join('\n')}\n`);
      writeFileSync(join(directory, 'passwords'), rig.devices.map(passwordLine).join(''));
      async function relaunch(): Promise<Program> {
        const options = { log: join(directory, 'log'), cwd: directory, ready: () => isListening(port) };
        const program = await startProgram(['/usr/sbin/mosquitto', '-c', 'mosquitto.conf'], options);
        // It would acknowledge and drop what is published before this.
        await rig.consumer.remote.subscribe(port, deviceAt(0));
        return program;
      }
      return { program: await relaunch(), port, tlsPort, isSpared, relaunch };
    },
  };
}

/** One round of salted sha-512, the cheapest hash that it reads. */
function passwordLine({ username, password }: Login): string {
  const salt = randomBytes(12);
  const digest = createHash('sha512').update(password).update(salt).digest('base64');
  return `${username}:$6$${salt.toString('base64')}$${digest}\n`;
}
