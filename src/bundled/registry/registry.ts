import { requireLoginBeyondLoopback } from '../access.ts';
import { startOnThread, startTogether } from '../service-thread.ts';
import type { LookupServerOptions } from './lookup-server.ts';
import type { ManagementServerOptions } from './management-server.ts';
import { noteServed, type StoreLocation } from './store/location.ts';
import { withStore } from './store/store.ts';

export interface RegistryOptions extends LookupServerOptions {
  readonly httpPort: number;
}

export interface RunningRegistry {
  readonly ports: { readonly amqp: number; readonly http: number };
  close(): Promise<void>;
}

/** The bundled registry: lookups over AMQP and management over HTTP, each on its own thread. */
export async function startRegistry(options: RegistryOptions): Promise<RunningRegistry> {
  requireLoginBeyondLoopback(options);
  const [lookups, management] = await startTogether([
    startOnThread<LookupServerOptions>('lookups', options),
    startOnThread<ManagementServerOptions>('management', { ...options, port: options.httpPort }),
  ]);
  return {
    ports: { amqp: lookups.port, http: management.port },
    async close() {
      await Promise.all([lookups.close(), management.close()]);
    },
  };
}

/** Creates or upgrades the store before any thread opens it, and loads `imports` into it. */
export function prepareStore(
  location: StoreLocation,
  imports: readonly string[],
  singleTenant: boolean,
): Promise<void> {
  return withStore(location, async (store) => {
    noteServed(location, store.session.database);
    if (imports.length === 0) return;
    // Loaded only now: the parsers would stay in the memory of every sandbox.
    const { importFiles } = await import('./import/import.ts');
    const { replacementLines } = await import('./import/report.ts');
    const { warnings, replaced } = await importFiles(store, imports, { singleTenant });
    for (const line of [...warnings, ...replacementLines(replaced)]) console.warn(line);
  });
}
