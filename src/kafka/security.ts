// TLS and SASL, from Kafka's own client properties.
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import type { SASLOptions } from '@platformatic/kafka';
import { blaming } from '../config/files.ts';
import { pemKeyMaterial, readKeyMaterial, readPem, readTrustStore } from '../config/key-material.ts';
import { trusting } from '../config/peer-tls.ts';
import { type Pem, pemChain } from '../config/pem.ts';
import type { KeyMaterial, TlsPolicy } from '../config/settings.ts';
import { UserError } from '../util/user-error.ts';
import { readOAuth } from './oauth.ts';
import { choice, type KafkaProperties } from './property-values.ts';

export interface Security {
  readonly tls: ConnectionOptions | undefined;
  readonly sasl: SASLOptions | undefined;
}

const JAAS_OPTION = /([\w.]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s;"']+))/gs;

export function readSecurity(properties: KafkaProperties): Security {
  const protocol = choice(properties, 'security.protocol', ['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL']);
  return {
    tls: protocol.endsWith('SSL') ? readTls(properties) : undefined,
    sasl: protocol.startsWith('SASL') ? readSasl(properties) : undefined,
  };
}

function readSasl(properties: KafkaProperties): SASLOptions {
  const mechanism = choice(
    properties,
    'sasl.mechanism',
    ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'OAUTHBEARER'],
    'GSSAPI',
  );
  const jaas = jaasOptions(properties['sasl.jaas.config'] ?? '');
  if (mechanism === 'OAUTHBEARER')
    return readOAuth(properties, jaas, () => blaming('sasl.jaas.config', () => readTls(jaas)));
  const { username, password, tokenauth } = jaas;
  if (tokenauth === 'true') throw new UserError('sasl.jaas.config: delegation tokens are not supported');
  if (!username || !password) {
    throw new UserError('sasl.jaas.config must read: <login module> required username="..." password="...";');
  }
  return { mechanism, username, password };
}

function jaasOptions(line: string): KafkaProperties {
  return Object.fromEntries(
    line
      .matchAll(JAAS_OPTION)
      .map(([, name, double, single, bare]) => [name, (double ?? single)?.replaceAll(/\\(.)/gs, '$1') ?? bare]),
  );
}

function readTls(properties: KafkaProperties): ConnectionOptions {
  const context = { ...versionsOf(properties), ...trusting(trustedBy(properties)), ...keyOf(properties) };
  const skipsHostname = properties['ssl.endpoint.identification.algorithm'] === '';
  return {
    secureContext: createSecureContext(context),
    ...(skipsHostname && { checkServerIdentity: () => undefined }),
  };
}

function versionsOf(properties: KafkaProperties): Pick<TlsPolicy, 'minVersion' | 'maxVersion'> {
  const enabled = properties['ssl.enabled.protocols']?.split(/\s*,\s*/);
  const versions = (['TLSv1.2', 'TLSv1.3'] as const).filter((version) => enabled?.includes(version) ?? true);
  const [minVersion, maxVersion = minVersion] = versions;
  if (!minVersion || !maxVersion) throw new UserError('ssl.enabled.protocols must name TLSv1.2 or TLSv1.3');
  return { minVersion, maxVersion };
}

/** Unlike Hono's own settings, Kafka's may hold the PEM text itself, on one line. */
const inline = (text: string): Pem => ({ name: 'the text', text });

function trustedBy(properties: KafkaProperties): string[] | undefined {
  const { 'ssl.truststore.certificates': text, 'ssl.truststore.location': path } = properties;
  if (text) return blaming('ssl.truststore.certificates', () => pemChain(inline(text)).map(String));
  if (!path) return undefined;
  return blaming('ssl.truststore.location', () => readTrustStore(path, properties['ssl.truststore.password']));
}

function keyOf(properties: KafkaProperties): KeyMaterial | undefined {
  const { 'ssl.keystore.key': key, 'ssl.keystore.location': path, 'ssl.key.password': keyPassword } = properties;
  const chain = properties['ssl.keystore.certificate.chain'] ?? '';
  const fromPem = (both: Pem): KeyMaterial => pemKeyMaterial(both, both, keyPassword ?? '');
  if (key) return blaming('ssl.keystore.key', () => fromPem(inline(`${key}\n${chain}`)));
  if (!path) return undefined;
  return blaming('ssl.keystore.location', () =>
    properties['ssl.keystore.type']?.toUpperCase() === 'PEM'
      ? fromPem(readPem(path))
      : readKeyMaterial({ format: 'store', path, password: properties['ssl.keystore.password'], keyPassword })[0],
  );
}
