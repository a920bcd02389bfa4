import { listenAmqp } from '../../amqp/server.ts';
import type { PeerSettings, RuntimeSettings } from '../../config/settings.ts';
import { createLogger } from '../../observability/log.ts';
import type { Access } from '../access.ts';
import type { ListeningServer } from '../service-thread.ts';
import { LookupApis, type Unstored } from './lookup-apis.ts';
import { startNotifier } from './notifier.ts';
import { serveRequests } from './request-server.ts';
import { Store } from './store/store.ts';

export interface LookupServerOptions extends Access {
  readonly port: number;
  /** The flag that changes `port`. */
  readonly portName: string;
  readonly runtime: Pick<RuntimeSettings, 'dataDirectory' | 'logLevel' | 'logFormat'>;
  /** Where change notifications go. */
  readonly network: PeerSettings | undefined;
  readonly unstored: Unstored | undefined;
}

/** The registry as adapters see it. Nothing slow may run on its thread: they wait 200 ms for an answer. */
export async function startLookupServer(options: LookupServerOptions): Promise<ListeningServer> {
  const { runtime, network } = options;
  const store = new Store(runtime.dataDirectory);
  store.neverWait();
  const { handlerOf } = new LookupApis(store, options.unstored);
  const names = { host: '--host', port: options.portName };
  const server = await listenAmqp({ ...options, names, onConnection: () => serveRequests(handlerOf) });
  const stopNotifier = network && startNotifier(store.changes, network, createLogger('bundled-registry', runtime));
  return {
    port: server.port,
    async close() {
      await Promise.all([server.close(), stopNotifier?.()]);
      store.close();
    },
  };
}
