// `--network`, `--broker` and `--registry`: short forms of settings.
import { INPUTS, PEER_PREFIXES } from '../config/schema.ts';
import { type FlagValues, UsageError } from './command.ts';

export const BROKER_FLAG = {
  broker: {
    value: '<kind>',
    help: "The network's address scheme: rabbitmq3, rabbitmq4, artemis or none. Default: the broker's own",
  },
} as const;

export const PEER_FLAGS = {
  network: { value: '<url>', help: 'The AMQP 1.0 network, as amqp[s]://[user:password@]host[:port][/virtual-host]' },
  ...BROKER_FLAG,
  registry: {
    value: '<url>',
    repeatable: true,
    help: 'The device registry, in the same form. Repeat it to name backups',
  },
  'registry-ca': { value: '<file>', help: "The CA certificate to trust for an amqps:// registry, else Node's own" },
} as const;

const DEFAULT_PORTS = new Map([
  ['amqp:', '5672'],
  ['amqps:', '5671'],
]);

type UrlValues = Record<'HOST' | 'PORT' | 'TLS_ENABLED' | 'USERNAME' | 'PASSWORD' | 'AMQP_HOSTNAME', string>;

/** The settings that a URL stands for, as command-line arguments. */
export function urlSettings(flag: string, text: string, prefixes: readonly string[]): string[] {
  const values = Object.entries(valuesOf(flag, text));
  return prefixes.flatMap((prefix) => values.map(([key, value]) => `--${prefix}_${key}=${value}`));
}

function valuesOf(flag: string, text: string): UrlValues {
  const url = URL.parse(text);
  const defaultPort = DEFAULT_PORTS.get(url?.protocol ?? '');
  // The URL may hold a password, so it is not repeated.
  const invalid = new UsageError(`--${flag} must look like amqp://host:5672 or amqps://user:password@host`);
  if (!url?.hostname || defaultPort === undefined) throw invalid;
  try {
    return {
      HOST: url.hostname,
      PORT: url.port || defaultPort,
      TLS_ENABLED: String(url.protocol === 'amqps:'),
      USERNAME: decodeURIComponent(url.username),
      PASSWORD: decodeURIComponent(url.password),
      AMQP_HOSTNAME: decodeURIComponent(url.pathname.slice(1)),
    };
  } catch {
    throw invalid;
  }
}

/** Backups share all with the first URL but the address. */
function backupSettings(urls: readonly string[]): string[] {
  const [first, ...backups] = urls.map((url) => valuesOf('registry', url));
  const shared = ['TLS_ENABLED', 'USERNAME', 'PASSWORD', 'AMQP_HOSTNAME'] as const;
  if (backups.some((backup) => shared.some((key) => backup[key] !== '' && backup[key] !== first?.[key]))) {
    throw new UsageError('Every --registry takes the scheme, login and virtual host of the first, so give no others');
  }
  const addresses = backups.map(({ HOST, PORT }) => `${HOST}:${PORT}`);
  return addresses.length === 0 ? [] : [`--MOORING_REGISTRY_BACKUP_HOSTS=${addresses.join()}`];
}

export function brokerSettings({ broker }: FlagValues<typeof BROKER_FLAG>): string[] {
  if (broker === undefined) return [];
  const { type } = INPUTS.broker;
  if (type.parse(broker) === undefined) throw new UsageError(`--broker must be ${type.expected}`);
  return [`--MOORING_BROKER=${broker}`];
}

export function peerSettings({ network, registry, 'registry-ca': ca }: FlagValues<typeof PEER_FLAGS>): string[] {
  const { messaging, tenant, registration, credentials } = PEER_PREFIXES;
  const registryApis = [tenant, registration, credentials];
  if (ca !== undefined && !(ca && /^amqps:/i.test(registry[0] ?? ''))) {
    throw new UsageError('--registry-ca needs a file, and --registry with an amqps:// URL');
  }
  return [
    ...(network === undefined ? [] : urlSettings('network', network, [messaging])),
    ...(registry[0] === undefined ? [] : urlSettings('registry', registry[0], registryApis)),
    ...backupSettings(registry),
    ...(ca === undefined ? [] : registryApis.map((prefix) => `--${prefix}_TRUST_STORE_PATH=${ca}`)),
  ];
}
