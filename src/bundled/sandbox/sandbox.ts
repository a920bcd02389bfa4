import { type AdapterPorts, startAdapter } from '../../actors/main/adapter.ts';
import { loadSettings } from '../../config/load.ts';
import { ensureToken } from '../../config/operator-token.ts';
import { isConfigured } from '../../config/peers.ts';
import {
  databaseUrl as configuredDatabaseUrl,
  dataDirectory as configuredDataDirectory,
  tokenSource,
} from '../../config/runtime.ts';
import { collect, fold, type Variables } from '../../config/sources.ts';
import { createLogger } from '../../observability/log.ts';
import { UserError } from '../../util/user-error.ts';
import { type Access, requireLoginBeyondLoopback } from '../access.ts';
import type { NetworkOptions } from '../network/network.ts';
import { prepareStore, startRegistry } from '../registry/registry.ts';
import { startOnThread } from '../service-thread.ts';
import { adapterDefaults } from './adapter-defaults.ts';
import { addDemoDevices, demoLogins } from './demo.ts';
import { ensureDemoCertificates } from './demo-certificates.ts';
import { loopbackTrust } from './trust.ts';

const PORT_SETTINGS = [
  ['mqtt', 'HONO_MQTT_INSECURE_PORT'],
  ['mqtts', 'HONO_MQTT_PORT'],
  ['health', 'HONO_HEALTHCHECK_INSECURE_PORT'],
] as const;
const FOR_PEOPLE = { MOORING_LOG_FORMAT: 'text', HONO_CONNECTION_EVENTS_PRODUCER: 'none' };

export type SandboxPortName = 'mqtt' | 'mqtts' | 'amqp' | 'registry' | 'http' | 'health';

export interface SandboxSettings {
  /** 0 picks a free port. */
  readonly ports?: { readonly [Name in SandboxPortName]?: number | undefined };
  /** Beyond loopback it needs a `login`. */
  readonly host?: string | undefined;
  /** What the AMQP and HTTP ports ask of their clients. */
  readonly login?: Access['login'];
  readonly dataDirectory?: string | undefined;
  /** Keeps the registry's data in PostgreSQL. */
  readonly databaseUrl?: string | undefined;
  /** Hono's JSON files, CSV files of devices, or folders of them, to load into the registry first. */
  readonly imports?: readonly string[];
  /** How to show messages on standard output. With `off`, the default, telemetry needs an application. */
  readonly print?: NetworkOptions['print'];
  /** The adapter's settings, as variables and as `--name=value` arguments. */
  readonly env?: Variables;
  readonly argv?: readonly string[];
}

export interface RunningSandbox {
  readonly ports: AdapterPorts & Readonly<Record<'amqp' | 'registry' | 'http', number>>;
  readonly dataDirectory: string;
  /** The folder of the demo certificates. */
  readonly certificates: string;
  /** The console asks even callers on this machine for the operator's token. */
  readonly asksForToken: boolean;
  /** Resolves when devices can connect. */
  readonly ready: Promise<void>;
  stop(): Promise<void>;
}

/** Starts the adapter with the bundled registry and network. A `UserError` says what to change. */
export async function startSandbox(options: SandboxSettings = {}): Promise<RunningSandbox> {
  const { ports = {}, env = {}, print = 'off' } = options;
  const { host = '127.0.0.1', login } = options;
  requireLoginBeyondLoopback({ host, login });
  const argv = [...(options.argv ?? []), ...settingsOf(options)];
  const given = collect({ argv, env });
  const dataDirectory = configuredDataDirectory(env, given);
  const databaseUrl = options.databaseUrl ?? configuredDatabaseUrl(given);
  const access = { host, login, token: ensureToken(tokenSource(given, dataDirectory)) };
  const stops: (() => Promise<void>)[] = [];
  async function stopAll(): Promise<void> {
    for (const stop of stops.reverse()) await stop();
  }

  try {
    const trust = loopbackTrust(given, env, access);
    // First, because its lock on the data directory keeps a second sandbox from changing anything there.
    const networkOptions = {
      ...access,
      trustsLoopback: trust.network,
      port: ports.amqp ?? 15672,
      dataDirectory,
      databaseUrl,
      print,
    };
    const network = await startOnThread<NetworkOptions>('network', networkOptions);
    stops.push(network.close);
    const certificates = await ensureDemoCertificates(dataDirectory);
    const load = (registry: number | undefined) => {
      const defaults = adapterDefaults(given, access, certificates.directory, { amqp: network.port, registry });
      const trusting = { MOORING_TRUST_LOOPBACK: String(trust.console) };
      return loadSettings({ argv, env, defaults: { ...defaults, ...trusting, ...(print === 'text' && FOR_PEOPLE) } });
    };
    const { runtime, peers, kafka, mqtt } = load(undefined).settings;
    await addDemoDevices({ dataDirectory, databaseUrl });
    await prepareStore({ dataDirectory, databaseUrl }, options.imports ?? [], mqtt.singleTenant);
    const registry = await startRegistry({
      ...access,
      trustsLoopback: trust.registry,
      port: ports.registry ?? 25672,
      portName: '--registry-port',
      httpPort: ports.http ?? 28080,
      runtime,
      databaseUrl,
      network: peers.messaging,
      kafka,
      // Or else it would take commands that are another's to route.
      commands: !isConfigured(given, 'commandRouter') && !isConfigured(given, 'tenant'),
      unstored: demoLogins(certificates),
    });
    stops.push(registry.close);

    const loaded = load(registry.ports.amqp);
    const log = createLogger('main', runtime);
    for (const warning of loaded.warnings) log.warn(warning);
    const adapter = await startAdapter(loaded);
    stops.push(adapter.stop);
    let stopped: Promise<void> | undefined;
    return {
      ports: { ...adapter.ports, amqp: network.port, registry: registry.ports.amqp, http: registry.ports.http },
      dataDirectory,
      certificates: certificates.directory,
      asksForToken: !trust.console,
      ready: adapter.ready,
      stop: () => (stopped ??= stopAll()),
    };
  } catch (error) {
    await stopAll();
    throw namingOptions(error);
  }
}

/** The options that stand for a setting, and win over it. */
function settingsOf({ ports = {}, dataDirectory }: SandboxSettings): string[] {
  const values = PORT_SETTINGS.map(([name, setting]) => [setting, ports[name]]);
  return [...values, ['MOORING_DATA_DIR', dataDirectory]].flatMap(([setting, value]) =>
    value === undefined ? [] : [`--${setting}=${value}`],
  );
}

/** It would not help to change a setting that an option overrides. */
function namingOptions(error: unknown): unknown {
  if (!(error instanceof UserError)) return error;
  for (const [name, setting] of PORT_SETTINGS) {
    error.message = error.message.replace(/HONO_\w+$/, (named) =>
      fold(named) === fold(setting) ? `--${name}-port` : named,
    );
  }
  return error;
}
