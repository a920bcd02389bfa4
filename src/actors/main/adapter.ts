import { channel } from 'node:diagnostics_channel';
import type { LoadedSettings } from '../../config/load.ts';
import { rethrowWith } from '../../config/redaction.ts';
import { hasClusterProxy } from '../../launcher/cluster-proxy-client.ts';
import { CloseLog } from '../../observability/close-log.ts';
import { createLogger } from '../../observability/log.ts';
import { Metrics } from '../../observability/metrics.ts';
import type { AdapterHealth } from '../../observability/status.ts';
import { ThreadMonitor } from '../../runtime/thread-monitor.ts';
import { replaceTicketKeys } from '../../runtime/ticket-keys.ts';
import { UserError } from '../../util/user-error.ts';
import { within } from '../../util/within.ts';
import { AdapterConsole } from './console/adapter-console.ts';
import { startHealthServer } from './health/server.ts';
import { claimInstance } from './instance-id.ts';
import { openListeners } from './listeners.ts';
import { MemoryGuard } from './memory-guard.ts';
import { Placement } from './placement.ts';
import { Supervisor } from './supervisor.ts';

const SHARED_PORT_WAIT_MS = 10_000;

export interface AdapterPorts {
  readonly mqtt?: number | undefined;
  readonly mqtts?: number | undefined;
  readonly ws?: number | undefined;
  readonly wss?: number | undefined;
  readonly health?: number | undefined;
  readonly healthTls?: number | undefined;
}

export interface RunningAdapter {
  readonly ports: AdapterPorts;
  /** Resolves when every peer has been connected. The ports are open before that. */
  readonly ready: Promise<void>;
  /** Drains: readiness goes down, accepting stops, devices are let go, and what is in flight settles. */
  stop(): Promise<void>;
}

/** Starts the adapter with the calling thread as its main actor. A `UserError` says which setting is at fault. */
export function startAdapter(loaded: LoadedSettings): Promise<RunningAdapter> {
  return start(loaded).catch(rethrowWith(loaded.redact));
}

async function start({ settings, files, given }: LoadedSettings): Promise<RunningAdapter> {
  const log = createLogger('main', settings.runtime);
  const instance = await claimInstance(settings.pod, settings.runtime.startupTimeoutMs, log);
  const metrics = new Metrics();
  const closes = new CloseLog(log, metrics);
  const threadMonitor = new ThreadMonitor();
  const supervisor = new Supervisor(settings, files, instance.id, log);
  const adapterHealth: AdapterHealth = {
    isReady: () => supervisor.ready,
    async poll(timeoutMs, withLists) {
      return [
        {
          name: 'main',
          restarts: 0,
          ready: true,
          report: threadMonitor.report({ mailboxDepth: 0, closes: closes.recent }, metrics),
        },
        ...(await Promise.all(supervisor.actors.map((actor) => actor.checkHealth(timeoutMs, withLists)))),
      ];
    },
  };

  const adapterConsole = new AdapterConsole(
    { id: instance.id, supervisor, health: adapterHealth },
    settings,
    given,
    log,
  );

  const { ticketLifetimeMs } = settings.mqtt;
  const replaceKeys = (): void => replaceTicketKeys(supervisor.counters.ticketKeys);
  const keyRotation = ticketLifetimeMs > 0 ? setInterval(replaceKeys, ticketLifetimeMs) : undefined;

  let health: Awaited<ReturnType<typeof startHealthServer>> | undefined;
  let listeners: Awaited<ReturnType<typeof openListeners>> | undefined;
  async function shutDown(): Promise<void> {
    supervisor.beginStop();
    await listeners?.close();
    await supervisor.stop();
    await health?.close();
    adapterConsole.close();
    clearInterval(keyRotation);
    threadMonitor.stop();
    instance.release();
  }

  try {
    const { startupTimeoutMs } = settings.runtime;
    const started = supervisor.start().then(() => true);
    if (!(await within(startupTimeoutMs, started))) {
      throw new UserError(`Start-up took more than ${startupTimeoutMs / 1000} s: raise HONO_APP_STARTUP_TIMEOUT`);
    }
    // While another process still serves the port, joining it before we are ready would only refuse devices.
    if (hasClusterProxy()) await within(SHARED_PORT_WAIT_MS, supervisor.firstReady);
    const placement = new Placement(supervisor, closes, new MemoryGuard(supervisor, settings, log));
    // Lets the simulation in perf/ place connections that have no socket.
    channel('mooring:placement-started').publish(placement);
    listeners = await openListeners(settings.mqtt, placement.place, log);
    health = await startHealthServer(settings, adapterHealth, adapterConsole.routes, log, files);
    adapterConsole.start(health.ports.health ?? health.ports.healthTls);
  } catch (error) {
    await shutDown();
    throw error;
  }

  const ports = { ...listeners.ports, ...health.ports };
  const { shards, links, singleThread } = settings.runtime;
  log.info({ ...ports, profile: settings.profile, shards, links, singleThread, instanceId: instance.id }, 'listening');
  let stopped: Promise<void> | undefined;
  return {
    ports,
    ready: supervisor.firstReady,
    stop() {
      if (stopped === undefined) log.info('stopping');
      stopped ??= shutDown();
      return stopped;
    },
  };
}
