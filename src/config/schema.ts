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
    'Whose behaviour to follow where [Hono versions](deployment.md#hono-versions) conflict. Unset: `hono2` if a Command Router is configured, else `hono1`',
  ),
  BROKER: setting(
    oneOf('rabbitmq3', 'rabbitmq4', 'artemis'),
    "The [address scheme](brokers.md#address-schemes) of the AMQP messaging network. Unset: Hono's addresses, as for a router",
  ),
  SHARDS: setting(
    integer(1, 256),
    'Threads that own connections. Unset: 1 on up to three cores, else about two for every three cores',
  ),
  LINKS: setting(
    integer(1, 256),
    'Threads that own AMQP senders, each with its own connection. Unset: one for every three shards',
  ),
  REGISTRY_ACTORS: setting(
    integer(1, 256),
    'Threads that check logins and ask the registry, each with its own connections. Unset: one for every two shards',
  ),
  MAX_BATCH_DELAY: setting(
    duration('ms', 0, 100),
    'How long input may gather, to save CPU, while many quiet devices are active or consumers are behind. 0: never',
    '8ms',
  ),
  MEMORY_LIMIT: setting(
    integer(200),
    "In MB. Near it, new devices are refused. Unset: the least of the machine's memory, the container's limit and PM2's `max_memory_restart`",
  ),
  SINGLE_THREAD: setting(boolean, 'Run all actors on one thread. Unset: only on one core'),
  DATA_DIR: setting(
    text,
    "Where tenants' usage, and the sandbox's and bundled registry's data, are kept. Unset: `mooring` in `$XDG_DATA_HOME` or `~/.local/share`",
  ),
  LOG_LEVEL: setting(
    oneOf('trace', 'debug', 'info', 'warn', 'error', 'silent'),
    "Unset: [Hono's log level](#log-level), else `info`",
  ),
  LOG_FORMAT: setting(oneOf('json', 'text'), 'Of the log on standard output', 'json'),
  DRAIN_TIME: setting(ms, 'The time over which a stop lets its devices go', '5s'),
  CONNECT_TIMEOUT: setting(
    duration('ms', 1),
    'For a CONNECT or any one packet to arrive, and for a client that is behind to read on',
    '90s',
  ),
  WS_PORT: setting(
    port,
    "For [MQTT over WebSocket](connections.md#websocket), on the plain port's address. 0: any free port",
  ),
  WSS_PORT: setting(port, "The same over TLS, with the TLS port's address and keys"),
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
    'Connections without a CONNACK. Beyond it the one that has been silent longest is closed',
    '20000',
  ),
  MAX_BCRYPT_COST: setting(integer(4, 31), 'A stored hash of higher cost is refused unhashed', '12'),
  CLIENT_ID_TAKEOVER: setting(
    boolean,
    'A connection closes an older one with the same tenant, device and client id',
    'false',
  ),
  WILLS: setting(boolean, 'Forward a [Will](devices.md#wills) that is on a telemetry or event topic', 'false'),
  FORWARD_USER_PROPERTIES: setting(boolean, 'MQTT 5 User Properties become application properties', 'false'),
  REGISTRY_NOTIFICATIONS: setting(
    boolean,
    "Listen for the registry's change notifications on the AMQP network. Unset: only in the `hono2` profile",
  ),
  REGISTRY_GRACE: setting(
    ms,
    "How long connected clients go on with the registry's last answers while it [fails](authentication.md#when-the-registry-fails). 0: not at all",
    '60s',
  ),
  PROTO_FILES: setting(list, 'The .proto files for [Protobuf payloads](payload-mapping.md)'),
  STATUS_TOKEN: secret('Opens the [console](console.md) and its API beyond loopback'),
} satisfies Section;

export const TLS = {
  KEY_PATH: setting(text, 'An unencrypted private key in PEM. With `CERT_PATH`, it is preferred to a key store'),
  CERT_PATH: setting(text, 'Its certificate chain in PEM, leaf first'),
  KEY_STORE_PATH: setting(text, 'A PKCS#12 or JKS key store'),
  KEY_STORE_PASSWORD: secret('Its password'),
  KEY_FORMAT: setting(storeFormat, 'Accepted; the format is told from the content'),
  TRUST_STORE_PATH: setting(text, 'Trusted certificates, in PEM, DER, PKCS#12 or JKS'),
  TRUST_STORE_PASSWORD: secret('Its password'),
  TRUST_STORE_FORMAT: setting(storeFormat, 'Accepted; the format is told from the content'),
  SECURE_PROTOCOLS: setting(list, 'Older ones than these are ignored', 'TLSv1.2,TLSv1.3'),
  SUPPORTED_CIPHER_SUITES: setting(list, "Java's or OpenSSL's names. Unset: Node's defaults"),
} satisfies Section;

export const MQTT = {
  AUTHENTICATION_REQUIRED: setting(boolean, 'If false, every client is anonymous', 'true'),
  INSECURE_PORT_ENABLED: setting(boolean, 'Open the plain port', 'false'),
  INSECURE_PORT: setting(port, 'Setting it opens it. 0: any free port', '1883'),
  INSECURE_PORT_BIND_ADDRESS: setting(host, 'Of the plain port', '127.0.0.1'),
  PORT: setting(port, 'The TLS port, open if a key is configured. 0: any free port', '8883'),
  BIND_ADDRESS: setting(host, 'Of the TLS port', '127.0.0.1'),
  SNI: setting(boolean, "Choose among a key store's certificates by the requested host name", 'false'),
  MAX_PAYLOAD_SIZE: setting(integer(129, 2 ** 27), 'Bytes of payload in a PUBLISH', '2048'),
  MAX_CONNECTIONS: setting(
    integer(0),
    'Per process. 0: as many as [fit](deployment.md#memory) in `MOORING_MEMORY_LIMIT`',
    '0',
  ),
  COMMAND_ACK_TIMEOUT: {
    ...setting(ms, "For a device's PUBACK of a command", '1000'),
    aliases: ['SEND_MESSAGE_TO_DEVICE_TIMEOUT'],
  },
  DEFAULTS_ENABLED: setting(boolean, "Apply the registry's defaults to messages", 'true'),
  JMS_VENDOR_PROPS_ENABLED: setting(boolean, 'Copy content type and encoding to `JMS_AMQP_*` properties', 'false'),
  SINGLE_TENANT: setting(boolean, 'Usernames have no tenant part, and belong to `DEFAULT_TENANT`', 'false'),
  TENANT_IDLE_TIMEOUT: setting(
    ms,
    "An idle tenant's links and metrics are dropped after this. A bare number is seconds in the `hono2` profile. 0: links after 10 minutes, metrics never",
    '0',
  ),
  EVENT_LOOP_BLOCKED_CHECK_TIMEOUT: setting(duration('ms', 1), 'For every actor to answer the liveness check', '5000'),
} satisfies Section;

export const PEER = {
  HOST: setting(host, 'Resolved anew for each attempt', 'localhost'),
  PORT: setting(integer(1, 65_535), 'The number does not switch TLS on', '5671'),
  BACKUP_HOSTS: setting(hosts, 'Further hosts, each with or without `:port`, for [failover](brokers.md#failover)'),
  NAME: setting(text, 'The container id, before its random part', 'Hono MQTT Adapter'),
  AMQP_HOSTNAME: setting(text, "The peer's virtual host"),
  USERNAME: setting(text, 'For SASL PLAIN. Without a login: EXTERNAL if there is a client key, else ANONYMOUS'),
  PASSWORD: secret('For SASL PLAIN'),
  CREDENTIALS_PATH: setting(text, 'A Java properties file with `username` and `password`, read if neither is set'),
  TLS_ENABLED: setting(boolean, 'A trust store or a client key switches TLS on too', 'false'),
  HOSTNAME_VERIFICATION_REQUIRED: setting(
    boolean,
    "Match the peer's certificate against `HOST`. Its chain is verified either way",
    'true',
  ),
  ADDRESS_REWRITE_RULE: setting(
    text,
    '`<regular expression> <replacement>`, applied to link addresses that match it whole',
  ),
  CONNECT_TIMEOUT: setting(ms, 'For TCP, TLS, SASL and open together', '5000'),
  IDLE_TIMEOUT: setting(ms, 'A connection that is silent this long is dropped. 0: never', '16000'),
  RECONNECT_ATTEMPTS: setting(integer(-1), 'Retries after the first attempt. -1: for ever', '-1'),
  RECONNECT_MIN_DELAY: setting(ms, 'Least wait before a retry', '0'),
  RECONNECT_MAX_DELAY: setting(ms, 'Longest wait before a retry', '7000'),
  RECONNECT_DELAY_INCREMENT: setting(ms, 'The wait is random, below this doubled for each retry', '100'),
  LINK_ESTABLISHMENT_TIMEOUT: {
    ...setting(ms, "For the peer's attach. With `MOORING_BROKER`, the messaging network has 10 s by default", '1000'),
    aliases: ['LINK_ESTABLISMENT_TIMEOUT'],
  },
  FLOW_LATENCY: setting(ms, 'For first credit on a link that forwards a command', '20'),
  INITIAL_CREDITS: setting(integer(1), 'Unsettled messages that a receiver allows', '200'),
  SEND_MESSAGE_TIMEOUT: setting(ms, 'For credit, and then for the outcome. 0: no limit', '1000'),
  REQUEST_TIMEOUT: setting(
    ms,
    'For a reply, from when the request is sent; up to 8 times as long in a burst. 0: no limit',
    '200',
  ),
  MAX_FRAME_SIZE: setting(integer(-1), 'The largest frame taken from the peer. -1: 16 MiB', '-1'),
  MAX_MESSAGE_SIZE: setting(integer(-1), 'The largest message taken from the peer. -1: 16 MiB', '-1'),
  RESPONSE_CACHE_MIN_SIZE: setting(integer(0), 'A floor for the maximum', '20'),
  RESPONSE_CACHE_MAX_SIZE: setting(
    integer(0),
    'Cached replies, per tenant in the `hono1` profile. 0: no cache',
    '1000',
  ),
  RESPONSE_CACHE_DEFAULT_TIMEOUT: setting(
    duration('s', 1),
    'For a reply that does not say how long to cache it',
    '600s',
  ),
  USE_LEGACY_TRACE_CONTEXT_FORMAT: setting(
    boolean,
    'Write the [trace context](tracing.md) as a message annotation. If false, as application properties',
    'true',
  ),
} satisfies Section;

export const HEALTH = {
  INSECURE_PORT: setting(port, 'HTTP. Under PM2, the instance number is added', '8088'),
  INSECURE_PORT_BIND_ADDRESS: setting(host, 'Of the HTTP port', '127.0.0.1'),
  PORT: setting(port, 'HTTPS, open if a key is configured. It replaces HTTP on the same number', '8088'),
  BIND_ADDRESS: setting(host, 'Of the HTTPS port', '127.0.0.1'),
} satisfies Section;

export const QUARKUS_HTTP = {
  PORT: setting(port, "Hono 2's name for the health port"),
  HOST: setting(host, 'And for its address'),
} satisfies Section;

export const QUARKUS_LOG = {
  CATEGORY__ORG_ECLIPSE_HONO__LEVEL: setting(
    javaLogLevel,
    'In a file, `quarkus.log.category."org.eclipse.hono".level`',
  ),
  LEVEL: setting(javaLogLevel, 'Used if that is not set'),
} satisfies Section;

export const HONO = {
  CONNECTION_EVENTS_PRODUCER: setting(text, '`logging`, `events`, or anything else for neither', 'logging'),
  APP_MAX_INSTANCES: setting(integer(0), 'Caps the default number of shards. 0: no cap', '0'),
  APP_STARTUP_TIMEOUT: setting(duration('s', 1), 'For start-up, and for a stop after its drain time', '20s'),
  APP_AMQP_MESSAGING_DISABLED: setting(boolean, 'Ignore the AMQP messaging settings', 'false'),
  APP_KAFKA_MESSAGING_DISABLED: setting(boolean, 'Ignore the Kafka settings', 'false'),
} satisfies Section;

export const MAPPER_ENDPOINT = {
  HOST: setting(host, 'Of an HTTP [payload mapper](payload-mapping.md)'),
  PORT: setting(integer(1, 65_535), 'Unset: 443, or 80 without TLS'),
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
