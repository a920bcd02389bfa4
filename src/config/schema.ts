// Every setting: how it is read, its default, and its line in docs/settings.md.
import { type Section, secret, setting } from './setting.ts';
import {
  addressRanges,
  boolean,
  duration,
  host,
  hosts,
  integer,
  javaLogLevel,
  list,
  oneOf,
  port,
  text,
} from './value-types.ts';

const ms = duration('ms');
const storeFormat = oneOf('PEM', 'PKCS12', 'JKS');

export const MOORING = {
  PROFILE: setting(
    oneOf('hono1', 'hono1.2', 'hono2'),
    'The [profile](differences.md#profiles): `hono1`, `hono1.2` or `hono2`. Unset: `hono2` if a Command Router is configured, else `hono1`',
  ),
  BROKER: setting(
    oneOf('rabbitmq3', 'rabbitmq4', 'artemis', 'none'),
    "The [address scheme](brokers.md#address-schemes) of the AMQP network: `rabbitmq3`, `rabbitmq4`, `artemis`, or `none` for Hono's plain addresses. Unset: that of the broker that answers, unless there is a rewrite rule",
  ),
  SHARDS: setting(
    integer(1, 256),
    "The number of [shards](concepts.md#shard), which serve devices' connections. Unset: 1 on up to three cores, else about two for every three cores",
  ),
  LINKS: setting(
    integer(1, 256),
    'The number of threads that send to the AMQP network, each on its own connection. Unset: one for every three shards',
  ),
  REGISTRY_ACTORS: setting(
    integer(1, 256),
    'The number of threads that check logins, each with its own connections to the registry. Unset: one for every two shards',
  ),
  MAX_BATCH_DELAY: setting(
    duration('ms', 0, 100),
    'The longest that the messages of many quiet devices wait to be handled together, which saves CPU. 0: they never wait',
    '4ms',
  ),
  MEMORY_LIMIT: setting(
    integer(200),
    "The memory, in MB, near which new devices are refused. Unset: the least of the machine's memory, the container's limit and PM2's `max_memory_restart`",
  ),
  SINGLE_THREAD: setting(boolean, 'Run everything on one thread. Unset: true on a machine with one core'),
  DATA_DIR: setting(
    text,
    "Where tenants' usage, and the sandbox's and bundled registry's data, are kept. Unset: `mooring` in `$XDG_DATA_HOME` or `~/.local/share`",
  ),
  LOG_LEVEL: setting(
    oneOf('trace', 'debug', 'info', 'warn', 'error', 'silent'),
    "`trace`, `debug`, `info`, `warn`, `error` or `silent`. Unset: [Hono's log level](#log-level), else `info`",
  ),
  LOG_FORMAT: setting(oneOf('json', 'text'), 'The format of the log on standard output: `json` or `text`', 'json'),
  DRAIN_TIME: setting(ms, 'The time over which Mooring spreads the disconnects when it stops', '5s'),
  CONNECT_TIMEOUT: setting(
    duration('ms', 1),
    'How long a CONNECT or any one packet may take to arrive, and how long a client may leave its output unread',
    '90s',
  ),
  WS_PORT: setting(port, 'The port for [MQTT over WebSocket](connections.md#websocket). 0: any free port'),
  WSS_PORT: setting(port, "The port for WebSocket over TLS. It uses the TLS port's address and keys"),
  PROXY_FROM: setting(
    addressRanges,
    'The addresses of [load balancers](connections.md#behind-a-load-balancer), which must send a PROXY header',
  ),
  TCP_KEEPALIVE: setting(
    duration('s', 0, 32_767_000),
    'The silence after which TCP checks on a client whose MQTT keep-alive is 0. 0: never',
    '2m',
  ),
  TLS_TICKET_LIFETIME: setting(
    duration('s', 0, 604_800_000),
    'How often the key for [resuming TLS sessions](connections.md#resumed-sessions) is replaced. 0: none is resumed',
    '12h',
  ),
  MAX_PENDING_CONNECTIONS: setting(
    integer(1),
    'How many connections may be without a CONNACK. Beyond that, the one that has been silent longest is closed',
    '20000',
  ),
  MAX_BCRYPT_COST: setting(
    integer(4, 31),
    'The highest bcrypt cost that is computed. A login whose stored hash costs more is refused',
    '12',
  ),
  CLIENT_ID_TAKEOVER: setting(
    boolean,
    'A connection closes an older one with the same tenant, device and client id',
    'false',
  ),
  WILLS: setting(boolean, 'Forward a [Will](devices.md#wills) that is on a telemetry or event topic', 'false'),
  FORWARD_USER_PROPERTIES: setting(boolean, 'MQTT 5 User Properties become application properties', 'false'),
  REGISTRY_NOTIFICATIONS: setting(
    boolean,
    "Listen for the registry's change notifications on the AMQP network. The bundled registry does not need it. Unset: only in the `hono2` profile",
  ),
  REGISTRY_GRACE: setting(
    ms,
    "How long connected clients go on with the registry's last answers while it [fails](authentication.md#when-the-registry-fails). 0: not at all",
    '60s',
  ),
  PROTO_FILES: setting(list, 'The .proto files for [Protobuf payloads](payload-mapping.md)'),
  PROTO_PATH: setting(list, 'The folders in which the imports of those files are looked for', '.'),
  STATUS_TOKEN: secret(
    "Takes the place of the [operator's token](console.md#access), which opens the console and the bundled registry",
  ),
  TRUST_LOOPBACK: setting(
    boolean,
    "Callers on this machine need no operator's token. Unset: only in a [sandbox](sandbox.md#access) whose ports are all on loopback",
  ),
} satisfies Section;

export const TLS = {
  KEY_PATH: setting(text, 'An unencrypted private key in PEM. With `CERT_PATH`, it is preferred to a key store'),
  CERT_PATH: setting(text, "The key's certificate in PEM, followed by any intermediates"),
  KEY_STORE_PATH: setting(text, 'A PKCS#12 or JKS key store'),
  KEY_STORE_PASSWORD: secret("The key store's password"),
  KEY_FORMAT: setting(storeFormat, 'Not needed, because the format is recognised from the content'),
  TRUST_STORE_PATH: setting(text, 'Trusted certificates, in PEM, DER, PKCS#12 or JKS'),
  TRUST_STORE_PASSWORD: secret("The trust store's password"),
  TRUST_STORE_FORMAT: setting(storeFormat, 'Not needed, because the format is recognised from the content'),
  SECURE_PROTOCOLS: setting(list, 'The TLS versions to allow. Versions before 1.2 are ignored', 'TLSv1.2,TLSv1.3'),
  SUPPORTED_CIPHER_SUITES: setting(
    list,
    "The cipher suites to allow, by Java's or OpenSSL's names. Unset: Node's defaults",
  ),
} satisfies Section;

export const MQTT = {
  AUTHENTICATION_REQUIRED: setting(boolean, 'If false, every client is anonymous', 'true'),
  INSECURE_PORT_ENABLED: setting(boolean, 'Open the plain port', 'false'),
  INSECURE_PORT: setting(port, 'The plain port. Setting this also opens it. 0: any free port', '1883'),
  INSECURE_PORT_BIND_ADDRESS: setting(host, 'The address that the plain port listens on', '127.0.0.1'),
  PORT: setting(port, 'The TLS port, open if a key is configured. 0: any free port', '8883'),
  BIND_ADDRESS: setting(host, 'The address that the TLS port listens on', '127.0.0.1'),
  SNI: setting(boolean, "Choose among a key store's certificates by the requested host name", 'false'),
  MAX_PAYLOAD_SIZE: setting(integer(129, 2 ** 27), 'The largest payload of a PUBLISH, in bytes', '2048'),
  MAX_CONNECTIONS: setting(
    integer(0),
    'The most connections of one process. 0: as many as [fit](deployment.md#memory) in `MOORING_MEMORY_LIMIT`',
    '0',
  ),
  COMMAND_ACK_TIMEOUT: {
    ...setting(
      ms,
      'How long a device may make no progress with a command before the [wait for its PUBACK](commands.md#slow-and-sleeping-devices) ends. 0: no limit',
      '30000',
    ),
    aliases: ['SEND_MESSAGE_TO_DEVICE_TIMEOUT'],
  },
  DEFAULTS_ENABLED: setting(boolean, "Add the registry's [defaults](devices.md#defaults) to messages", 'true'),
  JMS_VENDOR_PROPS_ENABLED: setting(boolean, 'Copy content type and encoding to `JMS_AMQP_*` properties', 'false'),
  SINGLE_TENANT: setting(boolean, 'Usernames have no tenant part, and belong to `DEFAULT_TENANT`', 'false'),
  TENANT_IDLE_TIMEOUT: setting(
    ms,
    "How long until an [idle tenant](limits.md#idle-tenants)'s links and metrics are dropped. 0: links after 10 minutes, metrics never",
    '0',
  ),
  EVENT_LOOP_BLOCKED_CHECK_TIMEOUT: setting(
    duration('ms', 1),
    'How long each thread may take to answer the liveness check',
    '5000',
  ),
} satisfies Section;

export const PEER = {
  HOST: setting(host, "The peer's host. Its name is resolved again for each attempt to connect", 'localhost'),
  PORT: setting(integer(1, 65_535), "The peer's port. Even 5671 does not switch TLS on", '5671'),
  BACKUP_HOSTS: setting(hosts, 'Further hosts, each with or without `:port`, for [failover](brokers.md#failover)'),
  NAME: setting(text, "The start of Mooring's AMQP container id, to which a random part is added", 'Hono MQTT Adapter'),
  AMQP_HOSTNAME: setting(text, "The peer's virtual host"),
  USERNAME: setting(
    text,
    'The username, for SASL PLAIN. Unset: SASL EXTERNAL if there is a client key, else ANONYMOUS',
  ),
  PASSWORD: secret('The password for that username'),
  CREDENTIALS_PATH: setting(text, 'A file with the username and password. It is read if neither is set'),
  TLS_ENABLED: setting(boolean, 'Connect with TLS. A trust store or a client key also switches it on', 'false'),
  HOSTNAME_VERIFICATION_REQUIRED: setting(
    boolean,
    "Match the peer's certificate against `HOST`. Its chain is verified either way",
    'true',
  ),
  ADDRESS_REWRITE_RULE: setting(
    text,
    '[Rewrites](brokers.md#address-rewrite-rules) the addresses that match it whole. Write `<regular expression> <replacement>`',
  ),
  CONNECT_TIMEOUT: setting(ms, 'How long connecting may take, including TLS and the login', '5000'),
  IDLE_TIMEOUT: setting(ms, 'A connection that is silent this long is dropped. 0: never', '16000'),
  RECONNECT_ATTEMPTS: setting(integer(-1), 'How often to retry when connecting fails. -1: for ever', '-1'),
  RECONNECT_MIN_DELAY: setting(ms, 'The shortest wait before a retry', '0'),
  RECONNECT_MAX_DELAY: setting(ms, 'The longest wait before a retry. For the AMQP network the default is 1 s', '7000'),
  RECONNECT_DELAY_INCREMENT: setting(
    ms,
    'Each wait is random, below a bound that starts from this and doubles with each retry',
    '100',
  ),
  LINK_ESTABLISHMENT_TIMEOUT: {
    ...setting(ms, 'How long the peer may take to attach a link. For the AMQP network the default is 30 s', '1000'),
    aliases: ['LINK_ESTABLISMENT_TIMEOUT'],
  },
  FLOW_LATENCY: setting(
    ms,
    'How long to wait for credit when passing a command to another instance. At least 200 ms is used',
    '20',
  ),
  INITIAL_CREDITS: setting(integer(1), 'How many messages without an outcome Mooring takes on one link', '200'),
  SEND_MESSAGE_TIMEOUT: setting(
    ms,
    'How long a message waits for credit or a reconnect, and then for its outcome. 0: no limit. If it is unset, an address that has never had credit gets only 1 s',
    '30000',
  ),
  REQUEST_TIMEOUT: setting(
    ms,
    'How long to wait for the reply to a request. In a burst, up to 8 times as long is allowed. 0: no limit. For the Command Router the default is 10 s',
    '200',
  ),
  MAX_FRAME_SIZE: setting(integer(-1), 'The largest frame taken from the peer. -1: 16 MiB', '-1'),
  MAX_MESSAGE_SIZE: setting(integer(-1), 'The largest message taken from the peer. -1: 16 MiB', '-1'),
  RESPONSE_CACHE_MIN_SIZE: setting(integer(0), '`RESPONSE_CACHE_MAX_SIZE` is raised to at least this', '20'),
  RESPONSE_CACHE_MAX_SIZE: setting(
    integer(0),
    'How many [replies are cached](authentication.md#registry-answers). 0: no cache',
    '1000',
  ),
  RESPONSE_CACHE_DEFAULT_TIMEOUT: setting(
    duration('s', 1),
    'How long to cache a reply that does not say so itself',
    '600s',
  ),
  USE_LEGACY_TRACE_CONTEXT_FORMAT: setting(
    boolean,
    'Write the [trace context](tracing.md) as a message annotation. If false, as application properties',
    'true',
  ),
} satisfies Section;

export const HEALTH = {
  INSECURE_PORT: setting(port, 'The HTTP port. Under PM2, the instance number is added to it', '8088'),
  INSECURE_PORT_BIND_ADDRESS: setting(host, 'The address that the HTTP port listens on', '127.0.0.1'),
  PORT: setting(
    port,
    'The HTTPS port, which is open if a key is configured. If both have the same number, only HTTPS is served',
    '8088',
  ),
  BIND_ADDRESS: setting(host, 'The address that the HTTPS port listens on', '127.0.0.1'),
} satisfies Section;

export const QUARKUS_HTTP = {
  PORT: setting(port, 'The health port'),
  HOST: setting(host, 'The address that it listens on'),
} satisfies Section;

export const QUARKUS_LOG = {
  CATEGORY__ORG_ECLIPSE_HONO__LEVEL: setting(
    javaLogLevel,
    'The log level. In a file, write `quarkus.log.category."org.eclipse.hono".level`',
  ),
  LEVEL: setting(javaLogLevel, 'The log level, if the one above is not set'),
} satisfies Section;

export const HONO = {
  CONNECTION_EVENTS_PRODUCER: setting(
    text,
    'How connects and disconnects are reported: `logging` in the log, `events` to [applications](devices.md#what-the-application-gets), anything else not at all',
    'logging',
  ),
  APP_MAX_INSTANCES: setting(integer(0), 'Caps the default number of shards. 0: no cap', '0'),
  APP_STARTUP_TIMEOUT: setting(
    duration('s', 1),
    'How long start-up may take, and how long a stop may take after `MOORING_DRAIN_TIME`',
    '20s',
  ),
  APP_AMQP_MESSAGING_DISABLED: setting(boolean, 'Ignore the AMQP messaging settings', 'false'),
  APP_KAFKA_MESSAGING_DISABLED: setting(boolean, 'Ignore the Kafka settings', 'false'),
} satisfies Section;

export const MAPPER_ENDPOINT = {
  HOST: setting(host, "The mapper's host"),
  PORT: setting(integer(1, 65_535), "The mapper's port. Unset: 443, or 80 without TLS"),
  URI: setting(text, 'The path to post to', '/'),
  TLS_ENABLED: setting(boolean, 'Use HTTPS', 'true'),
} satisfies Section;

export const PEER_PREFIXES = {
  messaging: 'HONO_MESSAGING',
  command: 'HONO_COMMAND',
  tenant: 'HONO_TENANT',
  registration: 'HONO_REGISTRATION',
  credentials: 'HONO_CREDENTIALS',
  deviceConnection: 'HONO_DEVICE_CONNECTION',
  commandRouter: 'HONO_COMMAND_ROUTER',
} as const;

export const MAPPER_PREFIX = 'HONO_MQTT_MAPPER_ENDPOINTS';

/** Hono's settings that mean nothing here. */
export const WITHOUT_EFFECT: readonly string[] = [
  ...['CORS_ALLOWED_ORIGIN', 'NATIVE_TLS_REQUIRED', 'NETWORK_DEBUG_LOGGING_ENABLED', 'PATH_SEPARATOR']
    .concat('GC_HEAP_PERCENTAGE', 'RECEIVER_LINK_CREDIT', 'SEND_TIME_OUT', 'WAIT_FOR_DOWNSTREAM_CONNECTION_ENABLED')
    .map((suffix) => `HONO_MQTT_${suffix}`),
  ...['DNS_QUERY_TIMEOUT', 'PREFER_NATIVE', 'ENABLE_METRICS', 'MAX_EVENT_LOOP_EXECUTE_TIME'].map(
    (suffix) => `HONO_VERTX_${suffix}`,
  ),
  'HONO_CONNECTION_EVENTS_LOG_LEVEL',
  'HONO_HEALTH_CHECK_INSECURE_PORT_ENABLED',
  ...Object.values(PEER_PREFIXES).map((prefix) => `${prefix}_SNI_SERVER_NAME`),
];
