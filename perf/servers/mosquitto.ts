import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { debianPackages, freePorts } from '../peers.ts';
import { run, startProgram } from '../program.ts';
import type { Login, Product } from '../workloads.ts';
import { acceptsLogin, type Contender } from './server.ts';

interface Tuning {
  /** Unset: only where the latency to the consumer is measured. */
  readonly noDelay?: boolean;
  /** Towards the subscriber. 0: no limit. */
  readonly maxInFlight: number;
  readonly subscriberQos: 0 | 1;
}

const USUAL: Tuning = { maxInFlight: 1000, subscriberQos: 1 };

export const MOSQUITTO = mosquitto('mosquitto', 'mosquitto', USUAL);

/** Which is cheapest depends on the workload and the machine, so each run tries them. */
const ALTERNATIVES = [
  mosquitto('mosquitto-nodelay', 'tunings', { ...USUAL, noDelay: true }),
  mosquitto('mosquitto-inflight-20', 'tunings', { ...USUAL, maxInFlight: 20 }),
  mosquitto('mosquitto-unlimited', 'tunings', { ...USUAL, maxInFlight: 0 }),
];

export const TUNINGS = [...ALTERNATIVES, mosquitto('mosquitto-qos0', 'tunings', { ...USUAL, subscriberQos: 0 })];

/** Those whose consumer acknowledges each message, as Mooring's does. */
export const ACKNOWLEDGED_TUNINGS = [MOSQUITTO, ...ALTERNATIVES];

function mosquitto(name: string, product: Product, { noDelay, maxInFlight, subscriberQos }: Tuning): Contender {
  return {
    name,
    product,
    // It has neither a JIT compiler nor a garbage collector.
    timing: { warmUpSeconds: 0, settleSeconds: 1 },
    async install() {
      await debianPackages('mosquitto');
      const { stdout } = await run('dpkg-query', ['--show', 'mosquitto']);
      return `Mosquitto ${/\d[\d.]*/.exec(stdout)?.[0]}`;
    },
    async start(rig, workload) {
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
        `set_tcp_nodelay ${noDelay ?? (workload.kind === 'messages' && workload.rate !== undefined)}`,
        `listener ${port} 127.0.0.1`,
        `listener ${tlsPort} 127.0.0.1`,
        `keyfile ${rig.tls.keyPath}`,
        `certfile ${rig.tls.certPath}`,
      ];
      writeFileSync(join(directory, 'mosquitto.conf'), `${settings.join('\n')}\n`);
      writeFileSync(join(directory, 'passwords'), rig.devices.map(passwordLine).join(''));
      const program = await startProgram(['/usr/sbin/mosquitto', '-c', 'mosquitto.conf'], {
        log: join(directory, 'log'),
        cwd: directory,
        ready: () => acceptsLogin(port, rig.devices[0]),
      });
      await rig.consumer.remote.subscribe(port, rig.devices[0], subscriberQos);
      return { ...program, port, tlsPort };
    },
  };
}

/** One round of salted sha-512, the cheapest hash that it reads. */
function passwordLine({ username, password }: Login): string {
  const salt = randomBytes(12);
  const digest = createHash('sha512').update(password).update(salt).digest('base64');
  return `${username}:$6$${salt.toString('base64')}$${digest}\n`;
}
