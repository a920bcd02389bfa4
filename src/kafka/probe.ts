// Tries Kafka once, as `mooring check` does.
import type { KafkaSettings } from '../config/settings.ts';
import { Cluster } from './cluster.ts';
import { causeOf } from './errors.ts';
import { type ClientConfig, readClientConfigs } from './properties.ts';

const TIMEOUT_MS = 5000;

/** For an error's text, the properties that are the likely cause. */
const SUSPECTS: readonly (readonly [RegExp, string])[] = [
  [/token endpoint.*status 40[01]/, 'Check clientId, clientSecret and scope in sasl.jaas.config'],
  [
    /token endpoint.*certificate/,
    'Check sasl.oauthbearer.token.endpoint.url, and ssl.truststore.location within sasl.jaas.config',
  ],
  [/token endpoint/, 'Check sasl.oauthbearer.token.endpoint.url'],
  [
    /refuses the OAUTHBEARER/,
    'Check the scope in sasl.jaas.config, and the issuer and audience that the broker expects',
  ],
  [/ENOTFOUND|EAI_AGAIN/, 'The name does not resolve: check bootstrap.servers'],
  [/SASL|mechanism|authenticat/i, 'Check sasl.mechanism and sasl.jaas.config'],
  [/altnames|does not match/, 'The certificate is for another name: check bootstrap.servers'],
  [/^(?!.*alert).*certificate/, 'Its certificate is not trusted: check ssl.truststore.location'],
  // A broker that misses a client certificate may just close the connection.
  [/SSL|TLS|closed|ECONNRESET|EPIPE/, 'Check security.protocol, and ssl.keystore.location if it wants a certificate'],
  [/./, 'Is it running? Check bootstrap.servers'],
];

/** Throws a `UserError` if the properties are not valid. It creates nothing. */
export async function probeKafka(settings: KafkaSettings): Promise<{ address: string; problem: string | undefined }> {
  const configs = Object.values(readClientConfigs(settings));
  const problems = await Promise.all(configs.map(problemOf));
  const failed = configs.filter((_config, at) => problems[at] !== undefined);
  const problem = problems.find((found) => found !== undefined);
  const address = [...new Set((failed.length > 0 ? failed : configs).flatMap(({ brokers }) => brokers))].join(',');
  const isPartial = failed.length > 0 && failed.length < configs.length;
  return { address, problem: isPartial ? `the ${failed[0]?.name} client: ${problem}` : problem };
}

async function problemOf(config: ClientConfig): Promise<string | undefined> {
  const cluster = new Cluster({ ...config, connectTimeoutMs: TIMEOUT_MS, requestTimeoutMs: TIMEOUT_MS });
  try {
    await cluster.describe([], false);
    const unreachable = await Promise.all(cluster.brokers.map((broker) => cluster.ask(broker, 'Metadata', []))).then(
      () => undefined,
      causeOf,
    );
    return (
      unreachable && `${unreachable}. A broker is not at the address that it gives: check its advertised.listeners`
    );
  } catch (error) {
    const cause = causeOf(error);
    return `${cause}. ${SUSPECTS.find(([pattern]) => pattern.test(cause))?.[1]}`;
  } finally {
    await cluster.close();
  }
}
