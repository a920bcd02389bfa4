import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { type Remote, wrap } from 'comlink';
import { freePorts } from '../peers.ts';
import { getText, MOORING, type Program, startProgram } from '../program.ts';
import type { Actor } from '../servers/actors.ts';
import type { Tuning } from '../servers/mooring.ts';
import type { Probe } from './probe.ts';
import { endpointOver, PORT_VARIABLE } from './probe-channel.ts';

const PRELOAD = new URL('preload.ts', import.meta.url);

export interface ProbedAdapter extends Program {
  /** Asks every actor's thread. Rejects if one of them ends. */
  each<Answer>(ask: (probe: Remote<Probe>) => Promise<Answer>): Promise<(readonly [Actor, Answer])[]>;
}

/** `mooring serve`, with a probe on each actor's thread. */
export async function startProbedAdapter({ env, node }: Tuning, directory: string): Promise<ProbedAdapter> {
  const probes: Remote<Probe>[] = [];
  const ended = Promise.withResolvers<void>();
  const server = createServer({ noDelay: true }, (socket) => {
    probes.push(wrap<Probe>(endpointOver(socket.on('close', () => ended.resolve()))));
  });
  // It stays open for the shards that are added later.
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const [port, healthPort] = await freePorts(2);
  const program = await startProgram([...node, '--expose-gc', `--import=${PRELOAD}`, MOORING, 'serve'], {
    log: join(directory, 'log'),
    cwd: directory,
    env: {
      [PORT_VARIABLE]: (server.address() as AddressInfo).port,
      HONO_MQTT_INSECURE_PORT: port,
      HONO_HEALTHCHECK_INSECURE_PORT: healthPort,
      MOORING_DATA_DIR: directory,
      ...env,
    },
    ready: () => getText(healthPort, '/readiness'),
  });

  async function unlessEnded<Answer>(asked: Promise<Answer>[]): Promise<Answer[]> {
    const answers = await Promise.race([Promise.all(asked), ended.promise]);
    if (answers === undefined) throw new Error("one of the adapter's threads has ended");
    return answers;
  }

  return {
    ...program,
    each: (ask) => unlessEnded(probes.map(async (probe) => [await probe.actor(), await ask(probe)] as const)),
  };
}
