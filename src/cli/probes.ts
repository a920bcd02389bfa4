// Tries each configured peer once, as `mooring check` does.

import { pino } from 'pino';
import { brokerWarning } from '../amqp/broker-warning.ts';
import { AmqpClient } from '../amqp/client.ts';
import { Requester } from '../amqp/requester.ts';
import { PEER_PREFIXES, PROMETHEUS_PREFIX } from '../config/schema.ts';
import type { KafkaSettings, PeerSettings, Peers, PrometheusSettings, Settings } from '../config/settings.ts';
import { isFailure, messageOf } from '../hono/failure.ts';
import { DEFAULT_TENANT } from '../hono/tenant-id.ts';
import { HAS_NO_NETWORK, ROUTES_COMMANDS } from '../mailboxes/router.ts';
import { PrometheusClient } from '../observability/prometheus-client.ts';
import { type LinkProbe, probeLinks, type Site } from './link-probes.ts';
import { type MessageTrial, tryMessage } from './message-trial.ts';

const TIMEOUT_MS = 5000;
/** A broker may have to write a new queue to disk. */
const LINK_TIMEOUT_MS = 10_000;
const NO_NETWORK =
  'The registry routes the commands but has no network, so nobody reads those that applications send there. ' +
  "Give it the adapter's --network or Kafka settings";

export interface Probe {
  readonly peer: string;
  readonly address: string;
  /** What went wrong and what to change. */
  readonly problem: string | undefined;
  /** Only of the messaging network, once it is reached. */
  readonly links?: readonly LinkProbe[];
  readonly scheme?: string | undefined;
  /** Only of a broker that has attached every link. */
  readonly trial?: MessageTrial | undefined;
  readonly warning?: string | undefined;
  /** Only of a bundled registry that has `--commands`. */
  readonly routesCommands?: true;
}

/** For an error's text, the settings that are the likely cause. */
const SUSPECTS: readonly (readonly [RegExp, (prefix: string) => string])[] = [
  [/ENOTFOUND|EAI_AGAIN/, (prefix) => `The name does not resolve: check ${prefix}_HOST`],
  [/authenticate|mechanism|unauthorized/, (prefix) => `Check ${prefix}_USERNAME and ${prefix}_PASSWORD`],
  [
    /protocol (header|version)|Unsupported AMQP/i,
    (prefix) =>
      `It does not speak AMQP 1.0 here. RabbitMQ 3 needs the plugin rabbitmq_amqp1_0. Otherwise check ${prefix}_TLS_ENABLED and ${prefix}_PORT`,
  ],
  [/altnames|does not match/, (prefix) => `The certificate is for another name: check ${prefix}_HOST`],
  [
    /alert.*certificate/,
    (prefix) => `It wants a client certificate that it trusts: check ${prefix}_KEY_PATH or ${prefix}_KEY_STORE_PATH`,
  ],
  [/certificate/, (prefix) => `Its certificate is not trusted: check ${prefix}_TRUST_STORE_PATH`],
  [
    /SSL|TLS|closed the socket|ECONNRESET/,
    (prefix) => `Only one side may be using TLS: check ${prefix}_TLS_ENABLED and ${prefix}_PORT`,
  ],
  [/./, (prefix) => `Is it running? Check ${prefix}_HOST and ${prefix}_PORT`],
];

export async function probeAll(settings: Settings, tenantId: string): Promise<Probe[]> {
  const { peers, prometheus, kafka } = settings;
  // Loading Kafka's library blocks the thread, which must not count against the other peers' time.
  if (kafka) await import('../kafka/probe.ts');
  const distinct = (Object.keys(PEER_PREFIXES) as (keyof Peers)[]).filter(
    (name) => name !== 'command' || peers.command !== peers.messaging,
  );
  const clients = new Map(distinct.flatMap((name) => (peers[name] ? [[name, patientClient(name, peers[name])]] : [])));
  // As the adapter decides it.
  const router = clients.get(settings.commandRouting.scheme === 'command-router' ? 'commandRouter' : 'tenant');
  const site = Promise.resolve(router?.firstAttempt).then(
    (): Site => ({ settings, tenantId, registryRoutes: router?.offers(ROUTES_COMMANDS) ?? false }),
  );
  return Promise.all([
    ...clients.entries().map(([name, client]) => probeAmqp(name, client, site, client === router)),
    ...(kafka ? [probeKafka(kafka)] : []),
    ...(prometheus ? [probePrometheus(prometheus)] : []),
  ]);
}

/** A peer works while one of its hosts does, so a fault of another would show only when it is needed. */
export async function hostWarnings({ peers }: Settings): Promise<string[]> {
  const hosts = Object.values(peers).flatMap((peer: PeerSettings | undefined) =>
    peer?.backups?.length
      ? [peer, ...peer.backups].map(({ host, port }) => ({ ...peer, host, port, backups: [] }))
      : [],
  );
  const distinct = new Map(hosts.map((one) => [`${one.host}:${one.port}`, one]));
  const warnings = [...distinct].map(async ([address, host]) => {
    const client = patientClient('host', host);
    const cause = await client.firstAttempt;
    await client.close();
    return cause === undefined ? [] : [`The host ${address} does not answer: ${cause}`];
  });
  return (await Promise.all(warnings)).flat();
}

function problemOf(cause: string | undefined, prefix: string): string | undefined {
  const advise = SUSPECTS.find(([pattern]) => pattern.test(cause ?? ''))?.[1];
  return cause && `${cause.trim().split('\n')[0]}. ${advise?.(prefix)}`;
}

export function patientClient(name: string, settings: PeerSettings): AmqpClient {
  const patient = {
    ...settings,
    requestTimeoutMs: TIMEOUT_MS,
    connectTimeoutMs: settings.connectTimeoutMs || TIMEOUT_MS,
    linkTimeoutMs: LINK_TIMEOUT_MS,
  };
  return new AmqpClient(name, patient, pino({ enabled: false }));
}

async function probeAmqp(
  peer: keyof Peers,
  client: AmqpClient,
  site: Promise<Site>,
  isRouter: boolean,
): Promise<Probe> {
  const cause = (await client.firstAttempt) ?? (peer === 'tenant' ? await askForTenant(client) : undefined);
  const isNetwork = cause === undefined && (peer === 'messaging' || peer === 'command');
  const ofNetwork = isNetwork && (await probeNetwork(client, await site, peer));
  const ofRouter = isRouter && (await site).registryRoutes && probeRouter(client);
  await client.close();
  const problem = problemOf(cause, PEER_PREFIXES[peer]);
  return { peer, address: client.status().address, problem, ...ofNetwork, ...ofRouter };
}

async function probeNetwork(client: AmqpClient, site: Site, peer: 'messaging' | 'command'): Promise<Partial<Probe>> {
  const { scheme, isBroker } = client;
  const warning = brokerWarning(client);
  const links = await probeLinks(client, site, peer);
  const isWorthTrying = isBroker && links.every(({ problem }) => problem === undefined);
  const trial = isWorthTrying ? await tryMessage(client, site) : undefined;
  return { scheme, warning, links, trial };
}

function probeRouter(client: AmqpClient): Partial<Probe> {
  return { routesCommands: true, warning: client.offers(HAS_NO_NETWORK) ? NO_NETWORK : undefined };
}

/** Any answer about the tenant shows that this is a registry, and that we may ask it. */
async function askForTenant(client: AmqpClient): Promise<string | undefined> {
  const requester = new Requester(client, 0);
  const reply = await requester.request('tenant', { subject: 'get', body: { 'tenant-id': DEFAULT_TENANT } });
  requester.close();
  if (isFailure(reply)) return `connected, but no Tenant API answers (${reply.detail})`;
  if (reply.status === 200 || reply.status === 404) return undefined;
  return `the Tenant API answers with status ${reply.status}${reply.status === 403 ? ', unauthorized' : ''}`;
}

async function probePrometheus(settings: PrometheusSettings): Promise<Probe> {
  const client = new PrometheusClient({ ...settings, connectTimeoutMs: TIMEOUT_MS, queryTimeoutMs: TIMEOUT_MS });
  const cause = await client.query('vector(1)').then(() => undefined, messageOf);
  return { peer: 'prometheus', address: client.address, problem: problemOf(cause, PROMETHEUS_PREFIX) };
}

async function probeKafka(settings: KafkaSettings): Promise<Probe> {
  return { peer: 'kafka', ...(await (await import('../kafka/probe.ts')).probeKafka(settings)) };
}
