import { createServer } from 'node:tls';
import { AmqpClient } from '../../amqp/client.ts';
import { listenAmqp } from '../../amqp/server.ts';
import type { KafkaSettings, KeySource, PeerSettings, RuntimeSettings } from '../../config/settings.ts';
import { LOGINS } from '../../mailboxes/logins.ts';
import { MAX_REPORT_BYTES, REPORTS } from '../../mailboxes/reports.ts';
import { HAS_NO_NETWORK, ROUTES_COMMANDS } from '../../mailboxes/router.ts';
import { createLogger } from '../../observability/log.ts';
import type { Access } from '../access.ts';
import type { ListeningServer } from '../service-thread.ts';
import { ChangeFeeds } from './change-feeds.ts';
import { EventSender } from './event-sender.ts';
import { LookupApis } from './lookup-apis.ts';
import { startNotifier } from './notifier.ts';
import { Provisioning } from './provisioning.ts';
import { ProvisioningEvents } from './provisioning-events.ts';
import type { Unstored } from './records.ts';
import { ReportThread } from './report-thread.ts';
import { serveRequests } from './request-server.ts';
import { RouterThread } from './router/router-thread.ts';
import { createTlsServer } from './server-tls.ts';
import { Store } from './store/store.ts';

export interface LookupServerOptions extends Access {
  readonly port: number;
  /** The flag that changes `port`. */
  readonly portName: string;
  readonly runtime: Pick<RuntimeSettings, 'dataDirectory' | 'logLevel' | 'logFormat'>;
  readonly databaseUrl?: string | undefined;
  /** With one, the port speaks TLS only. */
  readonly key?: KeySource | undefined;
  /** Where change notifications and provisioning events go, and commands come from. */
  readonly network: PeerSettings | undefined;
  readonly kafka?: KafkaSettings | undefined;
  /** Makes it a Command Router. */
  readonly commands?: boolean | undefined;
  readonly unstored: Unstored | undefined;
}

/** The registry as adapters see it. Nothing slow may run on its thread: they wait 200 ms for an answer. */
export async function startLookupServer(options: LookupServerOptions): Promise<ListeningServer> {
  const { runtime, network, kafka, key } = options;
  const log = createLogger('bundled-registry', runtime);
  const store = await Store.open({ dataDirectory: runtime.dataDirectory, databaseUrl: options.databaseUrl }, 'lookups');
  const router = options.commands ? await RouterThread.start(options) : undefined;
  const announcedUpTo = await store.changes.latestId();
  const client = network && new AmqpClient('notification', network, log);
  const sender = await EventSender.start(store, { client, kafka }, log);
  const events = sender && new ProvisioningEvents(sender, log);
  const lookups = new LookupApis(store, new Provisioning(store, events), options.unstored);
  const reports = new ReportThread(options);
  const takeReport = Object.assign(reports.handle, { maxRequestBytes: MAX_REPORT_BYTES });
  const handlerOf = (address: string) =>
    address.split('/')[0] === REPORTS ? takeReport : (router?.handlerOf(address) ?? lookups.handlerOf(address));
  const feeds = new ChangeFeeds(store.changes, log);
  const routing = network || kafka ? [ROUTES_COMMANDS] : [ROUTES_COMMANDS, HAS_NO_NETWORK];
  const server = await listenAmqp({
    ...options,
    names: { host: '--host', port: options.portName },
    capabilities: [REPORTS, LOGINS, ...(router ? routing : [])],
    createServer: key && ((onSocket) => createTlsServer(key, log, (tls) => createServer(tls, onSocket))),
    onConnection: () => serveRequests(handlerOf, feeds, router),
  });
  feeds.onCutOff = () => server.sendOn('the registry cannot read its database: try another host');
  const stopNotifier = client && startNotifier(store.changes, announcedUpTo, client);
  return {
    port: server.port,
    async close() {
      await router?.drain();
      stopNotifier?.();
      feeds.close();
      await Promise.all([server.close(), sender?.close(), client?.close(), reports.close()]);
      await Promise.all([router?.close(), store.close()]);
    },
  };
}
