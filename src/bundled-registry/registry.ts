import { requireLoginBeyondLoopback } from './access.ts';
import type { LookupServerOptions } from './lookup-server.ts';
import type { ManagementServerOptions } from './management-server.ts';
import { startOnThread, startTogether } from './service-thread.ts';

export interface RegistryOptions extends LookupServerOptions {
  readonly httpPort: number;
}

export interface Registry {
  readonly ports: { readonly amqp: number; readonly http: number };
  close(): Promise<void>;
}

/** The bundled registry: lookups over AMQP and management over HTTP, each on its own thread. */
export async function startRegistry(options: RegistryOptions): Promise<Registry> {
  requireLoginBeyondLoopback(options);
  const { host, login, httpPort: port, runtime } = options;
  const [lookups, management] = await startTogether([
    startOnThread<LookupServerOptions>('lookups', options),
    startOnThread<ManagementServerOptions>('management', { host, login, port, dataDirectory: runtime.dataDirectory }),
  ]);
  return {
    ports: { amqp: lookups.port, http: management.port },
    async close() {
      await Promise.all([lookups.close(), management.close()]);
    },
  };
}
