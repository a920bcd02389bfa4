// The bundled registry, in a process of its own.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts } from '../peers.ts';
import { MOORING, startProgram, type Variables } from '../program.ts';
import type { Rig } from '../rig.ts';
import type { Workload } from '../workloads.ts';

/** For both programs to finish starting, which is not the joins' work. */
const REST_MS = 1000;

export interface Registry {
  readonly pid: number;
  readonly amqp: number;
  readonly http: number;
  /** Of its database's server, if there is one. */
  readonly databasePid?: number | undefined;
  stop(): Promise<void>;
}

export async function startRegistry(env: Variables, log: string, flags = ['--commands']): Promise<Registry> {
  const [amqp, http] = await freePorts(2);
  const command = [process.execPath, MOORING, 'registry', ...flags, `--amqp-port=${amqp}`, `--http-port=${http}`];
  const { pid, stop } = await startProgram(command, {
    // Neither Hono's adapter nor the benchmark knows the operator's token.
    env: { MOORING_TRUST_LOOPBACK: 'true', ...env },
    log,
    // Any answer will do: which routes it has depends on its flags and its data.
    ready: () => fetch(`http://127.0.0.1:${http}/`),
  });
  return { pid, amqp, http, stop };
}

/** Gives an adapter a registry and a database of its own. They end at once if the adapter does not start. */
export async function withRegistry<Adapter>(
  rig: Rig,
  workload: Workload,
  flags: string[],
  startAdapter: (port: number) => Promise<Adapter>,
): Promise<Adapter & { registry: Registry }> {
  await using starting = new AsyncDisposableStack();
  const database = starting.adopt(await rig.newDatabase(workload), (one) => one.stop?.());
  const registry = await startRegistry(database.env, join(rig.directory(), 'log'), flags);
  starting.defer(registry.stop);
  const adapter = await startAdapter(registry.amqp);
  await sleep(REST_MS);
  const started = starting.move();
  return { ...adapter, registry: { ...registry, databasePid: database.pid, stop: () => started.disposeAsync() } };
}
