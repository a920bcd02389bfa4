// The package's whole programming interface. It names no internal type, so that those are free to change.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isRecentNode, REQUIRED_NODE } from './launcher/runtime.ts';

export interface AdapterOptions {
  /** Settings by their variable names, such as `HONO_MQTT_INSECURE_PORT`. The process's environment is not read. */
  readonly env?: Readonly<Record<string, string | undefined>>;
}

export interface SandboxOptions extends AdapterOptions {
  /** Each is a free one unless it is given. */
  readonly ports?: { readonly [Name in keyof Sandbox['ports']]?: number };
  /** Without one, a temporary directory is used, and removed by `stop`. */
  readonly dataDirectory?: string;
  /** Hono's JSON files, CSV files of devices, or folders of them, to load into the registry. */
  readonly imports?: readonly string[];
}

export interface Adapter {
  readonly ports: { readonly mqtt?: number; readonly mqtts?: number; readonly health?: number };
  /** Resolves when every peer has been connected. */
  readonly ready: Promise<void>;
  /** Drains, and frees every port and thread. */
  stop(): Promise<void>;
}

export interface Sandbox {
  /** `amqp` is for applications; `registry` and `http` are the registry's AMQP and management APIs. */
  readonly ports: Readonly<Record<'mqtt' | 'mqtts' | 'health' | 'amqp' | 'registry' | 'http', number>>;
  /** The folder of the demo certificates. */
  readonly certificates: string;
  stop(): Promise<void>;
}

const QUIET = { MOORING_LOG_LEVEL: 'warn' };

/** Resolves when the ports are open. Rejects with a one-line message if a setting is wrong. */
export async function startAdapter({ env = {} }: AdapterOptions): Promise<Adapter> {
  requireRecentNode();
  const [{ loadSettings }, adapter] = await Promise.all([
    import('./config/load.ts'),
    import('./actors/main/adapter.ts'),
  ]);
  const loaded = loadSettings({ env, defaults: QUIET });
  for (const warning of loaded.warnings) process.emitWarning(warning);
  return adapter.startAdapter(loaded);
}

/** Resolves when devices can connect. */
export async function startSandbox(options: SandboxOptions = {}): Promise<Sandbox> {
  requireRecentNode();
  const dataDirectory = options.dataDirectory ?? (await mkdtemp(join(tmpdir(), 'mooring-')));
  const cleanUp = async (): Promise<void> => {
    if (options.dataDirectory === undefined) await rm(dataDirectory, { recursive: true, force: true });
  };
  try {
    const sandbox = await (await import('./bundled/sandbox/sandbox.ts')).startSandbox({
      dataDirectory,
      imports: options.imports,
      env: { ...QUIET, ...options.env },
      ports: { mqtt: 0, mqtts: 0, health: 0, amqp: 0, registry: 0, http: 0, ...options.ports },
    });
    await sandbox.ready;
    const { ports, certificates } = sandbox;
    return { ports: ports as Sandbox['ports'], certificates, stop: () => sandbox.stop().finally(cleanUp) };
  } catch (error) {
    await cleanUp();
    throw error;
  }
}

function requireRecentNode(): void {
  if (isRecentNode()) return;
  throw new Error(
    `Mooring's API needs ${REQUIRED_NODE}. On Node ${process.versions.node}, spawn "mooring sandbox --json"`,
  );
}
