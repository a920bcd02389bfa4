// Every setting, declared once. Its key is its field in `Settings`, and its comment is its row in docs/settings.md,
// which `node scripts/settings-reference.ts` writes.

import { type Section, secret, setting } from './setting.ts';
import { MAX_THREADS } from './threads.ts';
import {
  addressRanges,
  boolean,
  duration,
  host,
  hosts,
  httpUrl,
  integer,
  javaLogLevel,
  list,
  mapped,
  oneOf,
  port,
  routerVersion,
  text,
} from './value-types.ts';

const ms = duration('ms');
const remotePort = integer(1, 65_535);
const threads = integer(1, MAX_THREADS);
const megabytes = mapped(integer(200), (count) => count * 2 ** 20);
/** AMQP allows no frame size below 512. */
const sizeLimit = mapped(integer(-1), (size) => (size > 0 ? Math.max(512, size) : 16 * 2 ** 20));
const eventsProducer = mapped(text, (word) => oneOf('logging', 'events').parse(word) ?? 'none');
const traceCarrier = mapped(boolean, (isLegacy) => (isLegacy ? 'annotation' : 'properties'));
/** A CONNECT waits for the query, so even "no limit" needs one. */
const queryLimit = mapped(ms, (limit) => limit || 10_000);

// These sections become parts of `Settings` whole, so a setting that is added to one needs no other code.

export const GENERAL = {
  /**
   * The [profile](differences.md#profiles): `hono1`, `hono1.2` or `hono2`. Unset: `hono2` if a Command Router is
   * configured, else `hono1`
   */
  profile: setting('MOORING_PROFILE', oneOf('hono1', 'hono1.2', 'hono2')),
  /**
   * Listen for the registry's change notifications on the AMQP network. The bundled registry does not need it. Unset:
   * only in the `hono2` profile
   */
  registryNotifications: setting('MOORING_REGISTRY_NOTIFICATIONS', boolean),
  /**
   * How long connected clients go on with the registry's last answers while it
   * [fails](authentication.md#when-the-registry-fails). 0: not at all
   */
  registryGraceMs: setting('MOORING_REGISTRY_GRACE', ms, '60s'),
  /**
   * How connects and disconnects are reported: `logging` in the log, `events` to
   * [applications](devices.md#what-the-application-gets), anything else not at all
   */
  connectionEvents: setting('HONO_CONNECTION_EVENTS_PRODUCER', eventsProducer, 'logging'),
};

export const RUNTIME = {
  /**
   * The number of [shards](concepts.md#shard), which serve devices' connections, at the start. Unset: 1 on up to three
   * cores, else about two for every three cores
   */
  shards: setting('MOORING_SHARDS', threads),
  /**
   * When the shards have this many connections each, Mooring [adds shards](deployment.md#many-connections). 0: it never
   * does
   */
  connectionsPerShard: setting('MOORING_CONNECTIONS_PER_SHARD', integer(0), '200000'),
  /**
   * The number of threads that send to the AMQP network, each on its own connection. Unset: one for every three shards
   */
  links: setting('MOORING_LINKS', threads),
  /**
   * The number of threads that check logins, each with its own connections to the registry. Unset: one for every two
   * shards
   */
  registryActors: setting('MOORING_REGISTRY_ACTORS', threads),
  /**
   * The number of threads that keep command subscriptions. More than one are used only while the bundled registry
   * routes the commands, and `HONO_COMMANDROUTER_HOST` is not set. Unset: one for every three shards
   */
  commandActors: setting('MOORING_COMMAND_ACTORS', threads),
  /**
   * The longest that the messages of many quiet devices wait to be handled together, which saves CPU. 0: they never
   * wait
   */
  maxBatchDelayMs: setting('MOORING_MAX_BATCH_DELAY', duration('ms', 0, 100), '4ms'),
  /**
   * The memory, in MB, near which new devices are refused. Unset: the least of the machine's memory, the container's
   * limit and PM2's `max_memory_restart`
   */
  memoryLimitBytes: setting('MOORING_MEMORY_LIMIT', megabytes),
  /** Run everything on one thread. Unset: true on a machine with one core */
  singleThread: setting('MOORING_SINGLE_THREAD', boolean),
  /**
   * Where tenants' usage, and the sandbox's and bundled registry's data, are kept. Unset: `mooring` in `$XDG_DATA_HOME`
   * or `~/.local/share`
   */
  dataDirectory: setting('MOORING_DATA_DIR', text),
  /** `trace`, `debug`, `info`, `warn`, `error` or `silent`. Unset: [Hono's log level](#log-level), else `info` */
  logLevel: setting('MOORING_LOG_LEVEL', oneOf('trace', 'debug', 'info', 'warn', 'error', 'silent')),
  /** The format of the log on standard output: `json` or `text` */
  logFormat: setting('MOORING_LOG_FORMAT', oneOf('json', 'text'), 'json'),
  /** The time over which Mooring spreads the disconnects when it stops */
  drainMs: setting('MOORING_DRAIN_TIME', ms, '5s'),
  /** How long start-up may take, and how long a stop may take after `MOORING_DRAIN_TIME` */
  startupTimeoutMs: setting('HONO_APP_STARTUP_TIMEOUT', duration('s', 1), '20s'),
};

export const MQTT = {
  /** If false, every client is anonymous */
  authenticationRequired: setting('HONO_MQTT_AUTHENTICATION_REQUIRED', boolean, 'true'),
  /** Choose among a key store's certificates by the requested host name */
  sni: setting('HONO_MQTT_SNI', boolean, 'false'),
  /** The largest payload of a PUBLISH, in bytes */
  maxPayloadSize: setting('HONO_MQTT_MAX_PAYLOAD_SIZE', integer(129, 2 ** 27), '2048'),
  /** The most connections of one process. 0: as many as [fit](deployment.md#memory) in `MOORING_MEMORY_LIMIT` */
  maxConnections: setting('HONO_MQTT_MAX_CONNECTIONS', integer(0), '0'),
  /**
   * How long a device may make no progress with a command before the
   * [wait for its PUBACK](commands.md#slow-and-sleeping-devices) ends. 0: no limit
   */
  commandAckTimeoutMs: setting(
    ['HONO_MQTT_COMMAND_ACK_TIMEOUT', 'HONO_MQTT_SEND_MESSAGE_TO_DEVICE_TIMEOUT'],
    ms,
    '30000',
  ),
  /** Add the registry's [defaults](devices.md#defaults) to messages */
  defaultsEnabled: setting('HONO_MQTT_DEFAULTS_ENABLED', boolean, 'true'),
  /** Copy content type and encoding to `JMS_AMQP_*` properties */
  jmsVendorProperties: setting('HONO_MQTT_JMS_VENDOR_PROPS_ENABLED', boolean, 'false'),
  /** Usernames have no tenant part, and belong to `DEFAULT_TENANT` */
  singleTenant: setting('HONO_MQTT_SINGLE_TENANT', boolean, 'false'),
  /**
   * How long until an [idle tenant](limits.md#idle-tenants)'s links and metrics are dropped. 0: links after 10 minutes,
   * metrics never
   */
  tenantIdleTimeoutMs: setting('HONO_MQTT_TENANT_IDLE_TIMEOUT', ms, '0'),
  /** How long a CONNECT or any one packet may take to arrive, and how long a client may leave its output unread */
  connectTimeoutMs: setting('MOORING_CONNECT_TIMEOUT', duration('ms', 1), '90s'),
  /** The addresses of [load balancers](connections.md#behind-a-load-balancer), which must send a PROXY header */
  proxies: setting('MOORING_PROXY_FROM', addressRanges, ''),
  /** The silence after which TCP checks on a client whose MQTT keep-alive is 0. 0: never */
  tcpKeepAliveMs: setting('MOORING_TCP_KEEPALIVE', duration('s', 0, 32_767_000), '2m'),
  /** How often the key for [resuming TLS sessions](connections.md#resumed-sessions) is replaced. 0: none is resumed */
  ticketLifetimeMs: setting('MOORING_TLS_TICKET_LIFETIME', duration('s', 0, 604_800_000), '12h'),
  /** How many connections may be without a CONNACK. Beyond that, the one that has been silent longest is closed */
  maxPendingConnections: setting('MOORING_MAX_PENDING_CONNECTIONS', integer(1), '20000'),
  /** The highest bcrypt cost that is computed. A login whose stored hash costs more is refused */
  maxBcryptCost: setting('MOORING_MAX_BCRYPT_COST', integer(4, 31), '12'),
  /** A connection closes an older one with the same tenant, device and client id */
  clientIdTakeover: setting('MOORING_CLIENT_ID_TAKEOVER', boolean, 'false'),
  /** Forward a [Will](devices.md#wills) that is on a telemetry or event topic */
  wills: setting('MOORING_WILLS', boolean, 'false'),
  /** MQTT 5 User Properties become application properties */
  forwardUserProperties: setting('MOORING_FORWARD_USER_PROPERTIES', boolean, 'false'),
};

export const MAPPING = {
  /** The .proto files for [Protobuf payloads](payload-mapping.md) */
  protoFiles: setting('MOORING_PROTO_FILES', list, ''),
  /** The folders in which the imports of those files are looked for */
  protoPath: setting('MOORING_PROTO_PATH', list, '.'),
};

export const HEALTH = {
  /** How long each thread may take to answer the liveness check */
  livenessTimeoutMs: setting('HONO_MQTT_EVENT_LOOP_BLOCKED_CHECK_TIMEOUT', duration('ms', 1), '5000'),
  /**
   * Callers on this machine need no operator's token. Unset: only in a [sandbox](sandbox.md#access) whose ports are all
   * on loopback
   */
  trustsLoopback: setting('MOORING_TRUST_LOOPBACK', boolean),
};

export const TRACING = {
  /** The collector's URL. Setting it switches [tracing](tracing.md) on */
  endpoint: setting(
    [
      'QUARKUS_OTEL_EXPORTER_OTLP_ENDPOINT',
      'QUARKUS_OTEL_EXPORTER_OTLP_TRACES_ENDPOINT',
      'QUARKUS_OPENTELEMETRY_TRACER_EXPORTER_OTLP_ENDPOINT',
    ],
    httpUrl,
  ),
  /** `grpc` or `http/protobuf` */
  protocol: setting(
    ['QUARKUS_OTEL_EXPORTER_OTLP_PROTOCOL', 'QUARKUS_OTEL_EXPORTER_OTLP_TRACES_PROTOCOL'],
    oneOf('grpc', 'http/protobuf'),
    'grpc',
  ),
  /** The longest that a span waits for its batch */
  batchDelayMs: setting('QUARKUS_OTEL_BSP_SCHEDULE_DELAY', duration('s', 1), '5s'),
  /** The name that traces are listed under */
  serviceName: setting(
    ['OTEL_SERVICE_NAME', 'QUARKUS_OTEL_SERVICE_NAME', 'QUARKUS_APPLICATION_NAME'],
    text,
    'Hono MQTT Adapter',
  ),
};

export const PEER = {
  /** The peer's host. Its name is resolved again for each attempt to connect */
  host: setting('HOST', host, 'localhost'),
  /** The peer's port. Even 5671 does not switch TLS on */
  port: setting('PORT', remotePort, '5671'),
  /** The start of Mooring's AMQP container id, to which a random part is added */
  containerName: setting('NAME', text, 'Hono MQTT Adapter'),
  /** The peer's virtual host */
  amqpHostname: setting('AMQP_HOSTNAME', text),
  /** How long connecting may take, including TLS and the login */
  connectTimeoutMs: setting('CONNECT_TIMEOUT', ms, '5000'),
  /** A connection that is silent this long is dropped. 0: never. For a registry with backups the default is 3 s */
  idleTimeoutMs: setting('IDLE_TIMEOUT', ms, '16000'),
  /** How long the peer may take to attach a link. For the AMQP network the default is 30 s */
  linkTimeoutMs: setting(['LINK_ESTABLISHMENT_TIMEOUT', 'LINK_ESTABLISMENT_TIMEOUT'], ms, '1000'),
  /** How long to wait for credit when passing a command to another instance. At least 200 ms is used */
  flowLatencyMs: setting('FLOW_LATENCY', ms, '20'),
  /** How many messages without an outcome Mooring takes on one link */
  initialCredits: setting('INITIAL_CREDITS', integer(1), '200'),
  /**
   * How long a message waits for credit or a reconnect, and then for its outcome. 0: no limit. If it is unset, an
   * address that has never had credit gets only 1 s
   */
  sendTimeoutMs: setting('SEND_MESSAGE_TIMEOUT', ms, '30000'),
  /**
   * How long to wait for the reply to a request. In a burst, up to 8 times as long is allowed. 0: no limit. For the
   * Command Router the default is 10 s
   */
  requestTimeoutMs: setting('REQUEST_TIMEOUT', ms, '200'),
  /** The largest frame taken from the peer. -1: 16 MiB */
  maxFrameSize: setting('MAX_FRAME_SIZE', sizeLimit, '-1'),
  /** The largest message taken from the peer. -1: 16 MiB */
  maxMessageSize: setting('MAX_MESSAGE_SIZE', sizeLimit, '-1'),
  /** Write the [trace context](tracing.md) as a message annotation. If false, as application properties */
  traceCarrier: setting('USE_LEGACY_TRACE_CONTEXT_FORMAT', traceCarrier, 'true'),
  /** How long to cache a reply that does not say so itself */
  cacheTimeoutMs: setting('RESPONSE_CACHE_DEFAULT_TIMEOUT', duration('s', 1), '600s'),
  /** How many [replies are cached](authentication.md#registry-answers). 0: no cache */
  cacheSize: setting('RESPONSE_CACHE_MAX_SIZE', integer(0), '1000'),
};

export const RECONNECT = {
  /** How often to retry when connecting fails. -1: for ever */
  attempts: setting('RECONNECT_ATTEMPTS', integer(-1), '-1'),
  /** The shortest wait before a retry */
  minDelayMs: setting('RECONNECT_MIN_DELAY', ms, '0'),
  /** The longest wait before a retry. For the AMQP network the default is 1 s */
  maxDelayMs: setting('RECONNECT_MAX_DELAY', ms, '7000'),
  /** Each wait is random, below a bound that starts from this and doubles with each retry */
  delayIncrementMs: setting('RECONNECT_DELAY_INCREMENT', ms, '100'),
};

export const PROMETHEUS = {
  /** Prometheus's host. Setting it makes tenants' [limits](limits.md) hold across instances */
  host: setting('HOST', host),
  /** The port of its query API */
  port: setting('PORT', remotePort, '9090'),
  /** How long connecting may take, including TLS. 0: 10 s */
  connectTimeoutMs: setting('CONNECT_TIMEOUT', queryLimit, '1000'),
  /** How long Prometheus may take to answer a query */
  queryTimeoutMs: setting('QUERY_TIMEOUT', duration('ms', 1), '500'),
  /** How long an answer is cached. Unset: 600 s, or 60 s in the `hono2` profile */
  cacheTimeoutMs: setting('CACHE_TIMEOUT', duration('s', 1)),
};

// These only go into fields that are worked out from several settings.

export const INPUTS = {
  /**
   * The [address scheme](brokers.md#address-schemes) of the AMQP network: `rabbitmq3`, `rabbitmq4`, `artemis`, or
   * `none` for Hono's plain addresses. Unset: that of the broker that answers, unless there is a rewrite rule
   */
  broker: setting('MOORING_BROKER', oneOf('rabbitmq3', 'rabbitmq4', 'artemis', 'none')),
  /** Further hosts of the registry, each with or without `:port`, for [failover](registry.md#backup-hosts) */
  registryBackups: setting('MOORING_REGISTRY_BACKUP_HOSTS', hosts, ''),
  /** Takes the place of the [operator's token](console.md#access), which opens the console and the bundled registry */
  operatorToken: secret('MOORING_STATUS_TOKEN'),
  /** A `postgres://` URL, with which the bundled registry keeps its data in [PostgreSQL](storage.md#postgresql). Unset: SQLite */
  databaseUrl: secret('MOORING_DATABASE_URL'),
  /** The Hono version of an [older Command Router](command-routing.md#older-command-routers). Unset: 2.2 or later */
  routerVersion: setting('MOORING_COMMAND_ROUTER_VERSION', routerVersion),
  /** Caps the default of `MOORING_SHARDS`. 0: no cap */
  maxShards: setting('HONO_APP_MAX_INSTANCES', integer(0), '0'),
  /** Ignore the AMQP messaging settings */
  amqpDisabled: setting('HONO_APP_AMQP_MESSAGING_DISABLED', boolean, 'false'),
  /** Ignore the Kafka settings */
  kafkaDisabled: setting('HONO_APP_KAFKA_MESSAGING_DISABLED', boolean, 'false'),
  /** The health port */
  quarkusPort: setting('QUARKUS_HTTP_PORT', port),
  /** The address that it listens on */
  quarkusHost: setting('QUARKUS_HTTP_HOST', host),
  /** The log level. In a file, write `quarkus.log.category."org.eclipse.hono".level` */
  honoLogLevel: setting('QUARKUS_LOG_CATEGORY__ORG_ECLIPSE_HONO__LEVEL', javaLogLevel),
  /** The log level, if the one above is not set */
  rootLogLevel: setting('QUARKUS_LOG_LEVEL', javaLogLevel),
};

export const MQTT_PORTS = {
  /** Open the plain port */
  plainEnabled: setting('HONO_MQTT_INSECURE_PORT_ENABLED', boolean, 'false'),
  /** The plain port. Setting this also opens it. 0: any free port */
  plainPort: setting('HONO_MQTT_INSECURE_PORT', port, '1883'),
  /** The address that the plain port listens on */
  plainHost: setting('HONO_MQTT_INSECURE_PORT_BIND_ADDRESS', host, '127.0.0.1'),
  /** The TLS port, open if a key is configured. 0: any free port */
  tlsPort: setting('HONO_MQTT_PORT', port, '8883'),
  /** The address that the TLS port listens on */
  tlsHost: setting('HONO_MQTT_BIND_ADDRESS', host, '127.0.0.1'),
  /** The port for [MQTT over WebSocket](connections.md#websocket). 0: any free port */
  wsPort: setting('MOORING_WS_PORT', port),
  /** The port for WebSocket over TLS. It uses the TLS port's address and keys */
  wssPort: setting('MOORING_WSS_PORT', port),
};

export const HEALTH_PORTS = {
  /** The HTTP port. Under PM2, the instance number is added to it */
  plainPort: setting('INSECURE_PORT', port, '8088'),
  /** The address that the HTTP port listens on */
  plainHost: setting('INSECURE_PORT_BIND_ADDRESS', host, '127.0.0.1'),
  /** The HTTPS port, which is open if a key is configured. If both have the same number, only HTTPS is served */
  tlsPort: setting('PORT', port, '8088'),
  /** The address that the HTTPS port listens on */
  tlsHost: setting('BIND_ADDRESS', host, '127.0.0.1'),
};

export const TRACING_INPUTS = {
  /** Headers to send to the collector, as `name=value,name=value` */
  headers: secret(['QUARKUS_OTEL_EXPORTER_OTLP_HEADERS', 'QUARKUS_OTEL_EXPORTER_OTLP_TRACES_HEADERS']),
  /** Switch tracing off although an endpoint is set */
  disabled: setting('QUARKUS_OTEL_SDK_DISABLED', boolean, 'false'),
  /** The [sampler](tracing.md#sampling) */
  sampler: setting(['OTEL_TRACES_SAMPLER', 'QUARKUS_OTEL_TRACES_SAMPLER'], text, 'always_on'),
  /** The sampler's argument */
  samplerArgument: setting(['OTEL_TRACES_SAMPLER_ARG', 'QUARKUS_OTEL_TRACES_SAMPLER_ARG'], text),
};

export const PEER_INPUTS = {
  /** `RESPONSE_CACHE_MAX_SIZE` is raised to at least this */
  minCacheSize: setting('RESPONSE_CACHE_MIN_SIZE', integer(0), '20'),
  /** Further hosts, each with or without `:port`, for [failover](brokers.md#failover) */
  backups: setting('BACKUP_HOSTS', hosts, ''),
  /** Match the peer's certificate against `HOST`. Its chain is verified either way */
  verifyHostname: setting('HOSTNAME_VERIFICATION_REQUIRED', boolean, 'true'),
  /**
   * [Rewrites](brokers.md#address-rewrite-rules) the addresses that match it whole. Write
   * `<regular expression> <replacement>`
   */
  rewriteRule: setting('ADDRESS_REWRITE_RULE', text),
};

export const PROMETHEUS_INPUTS = {
  /** An answer that is in use is renewed after `CACHE_TIMEOUT` divided by this */
  refreshDivisor: setting('CACHE_REFRESH_DIVISOR', integer(1), '2'),
  /** 0 switches the cache of answers off. Any other size leaves it on */
  cacheSize: setting('CACHE_MAX_SIZE', integer(0), '1000'),
};

/** Of a connection to an AMQP peer or to Prometheus. */
export const CLIENT = {
  /** Connect with TLS. A [trust store or a client key](#keys-and-trust) also switches it on */
  tlsEnabled: setting('TLS_ENABLED', boolean, 'false'),
  /** The username to log in with */
  username: setting('USERNAME', text),
  /** The password for that username */
  password: secret('PASSWORD'),
  /** A file with the username and password. It is read if neither is set */
  credentialsPath: setting('CREDENTIALS_PATH', text),
};

export const TLS = {
  /** An unencrypted private key in PEM. With `CERT_PATH`, it is preferred to a key store */
  keyPath: setting('KEY_PATH', text),
  /** The key's certificate in PEM, followed by any intermediates */
  certPath: setting('CERT_PATH', text),
  /** A PKCS#12 or JKS key store */
  keyStorePath: setting('KEY_STORE_PATH', text),
  /** The key store's password */
  keyStorePassword: secret('KEY_STORE_PASSWORD'),
  /** Trusted certificates, in PEM, DER, PKCS#12 or JKS */
  trustStorePath: setting('TRUST_STORE_PATH', text),
  /** The trust store's password */
  trustStorePassword: secret('TRUST_STORE_PASSWORD'),
  /** The TLS versions to allow. Versions before 1.2 are ignored */
  protocols: setting('SECURE_PROTOCOLS', list, 'TLSv1.2,TLSv1.3'),
  /** The cipher suites to allow, by Java's or OpenSSL's names. Unset: Node's defaults */
  cipherSuites: setting('SUPPORTED_CIPHER_SUITES', list),
};

export const MAPPER_ENDPOINT = {
  /** The mapper's host */
  host: setting('HOST', host),
  /** The mapper's port. Unset: 443, or 80 without TLS */
  port: setting('PORT', remotePort),
  /** The path to post to */
  uri: setting('URI', text, '/'),
  /** Use HTTPS */
  tlsEnabled: setting('TLS_ENABLED', boolean, 'true'),
};

export const PEER_PREFIXES = {
  messaging: 'HONO_MESSAGING',
  command: 'HONO_COMMAND',
  tenant: 'HONO_TENANT',
  registration: 'HONO_REGISTRATION',
  credentials: 'HONO_CREDENTIALS',
  deviceConnection: 'HONO_DEVICE_CONNECTION',
  commandRouter: 'HONO_COMMAND_ROUTER',
} as const;

export const PROMETHEUS_PREFIX = 'HONO_RESOURCE_LIMITS_PROMETHEUS_BASED';
export const MAPPER_PREFIX = 'HONO_MQTT_MAPPER_ENDPOINTS';
export const PEER_SECTIONS: readonly Section[] = [PEER, PEER_INPUTS, RECONNECT, CLIENT, TLS];

/** The sections under each fixed prefix. */
export const SECTIONS: readonly (readonly [prefix: string, sections: readonly Section[]])[] = [
  ['', [GENERAL, RUNTIME, MQTT_PORTS, MQTT, MAPPING, HEALTH, INPUTS, TRACING, TRACING_INPUTS]],
  ['HONO_MQTT', [TLS]],
  ['HONO_HEALTH_CHECK', [HEALTH_PORTS, TLS]],
  [PROMETHEUS_PREFIX, [PROMETHEUS, PROMETHEUS_INPUTS, CLIENT, TLS]],
  ...Object.values(PEER_PREFIXES).map((prefix) => [prefix, PEER_SECTIONS] as const),
];

/** Hono's settings that mean nothing here. `*` stands for any prefix. */
export const WITHOUT_EFFECT: readonly string[] = [
  ...['CORS_ALLOWED_ORIGIN', 'NATIVE_TLS_REQUIRED', 'NETWORK_DEBUG_LOGGING_ENABLED', 'PATH_SEPARATOR']
    .concat('GC_HEAP_PERCENTAGE', 'RECEIVER_LINK_CREDIT', 'SEND_TIME_OUT', 'WAIT_FOR_DOWNSTREAM_CONNECTION_ENABLED')
    .map((suffix) => `HONO_MQTT_${suffix}`),
  ...['DNS_QUERY_TIMEOUT', 'PREFER_NATIVE', 'ENABLE_METRICS', 'MAX_EVENT_LOOP_EXECUTE_TIME'].map(
    (suffix) => `HONO_VERTX_${suffix}`,
  ),
  'HONO_CONNECTION_EVENTS_LOG_LEVEL',
  'HONO_HEALTH_CHECK_INSECURE_PORT_ENABLED',
  `${PROMETHEUS_PREFIX}_CACHE_MIN_SIZE`,
  ...['*_KEY_FORMAT', '*_TRUST_STORE_FORMAT', '*_SNI_SERVER_NAME'],
];
