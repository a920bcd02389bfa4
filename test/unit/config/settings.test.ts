import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { MEANINGS, PAGE, withCurrentTables } from '../../../scripts/settings-reference.ts';
import { loadSettings } from '../../../src/config/load.ts';
import { SECTIONS } from '../../../src/config/schema.ts';
import { issue } from '../../support/pki.ts';
import { scratchDirectory } from '../../support/scratch-directory.ts';

const load = (env, argv = []) => loadSettings({ env: { HONO_MQTT_INSECURE_PORT_ENABLED: 'true', ...env }, argv });

function saved(t, name, content) {
  const path = join(scratchDirectory(t), name);
  writeFileSync(path, content);
  return path;
}

test('the reference has every setting, as the schema describes it', (t) => {
  const page = readFileSync(PAGE, 'utf8');
  t.is(page, withCurrentTables(page));
  for (const setting of SECTIONS.flatMap(([, sections]) => sections).flatMap(Object.values))
    t.true(
      page.includes(
        `${setting.names.at(-1)}\` | ${setting.default ? `\`${setting.default}\`` : ''} | ${MEANINGS.get(setting)} |`,
      ),
      setting.names[0],
    );
});

const understood = [
  [{ HONO_MQTT_INSECUREPORT: '1' }, { mqtt: { insecure: { host: '127.0.0.1', port: 1 } } }],
  [{ 'hono.mqtt.max-payload-size': ' "4096"\r' }, { mqtt: { maxPayloadSize: 4096 } }],
  [{ '\uFEFFHONO_MQTT_SINGLE_TENANT': 'TRUE ' }, { mqtt: { singleTenant: true } }],
  [{ HONO_MQTT_MAX_PAYLOAD_SIZE: '' }, { mqtt: { maxPayloadSize: 2048 } }],
  [{ HONO_MQTT_TENANT_IDLE_TIMEOUT: 'PT1H30M' }, { mqtt: { tenantIdleTimeoutMs: 5_400_000 } }],
  [{ HONO_MQTT_TENANT_IDLE_TIMEOUT: '2m' }, { mqtt: { tenantIdleTimeoutMs: 120_000 } }],
  [{ HONO_MQTT_SENDMESSAGETODEVICETIMEOUT: '70' }, { mqtt: { commandAckTimeoutMs: 70 } }],
  [{ HONO_TENANT_RESPONSE_CACHE_DEFAULT_TIMEOUT: '5' }, { peers: { tenant: { cacheTimeoutMs: 5000 } } }],
  [{ HONO_TENANT_RESPONSECACHEMAXSIZE: '3' }, { peers: { tenant: { cacheSize: 20 } } }],
  [{ HONO_TENANT_HOST: '[::1]' }, { peers: { tenant: { host: '::1' }, deviceConnection: undefined } }],
  [{ HONO_DEVICE_CONNECTION_HOST: 'd' }, { peers: { deviceConnection: { host: 'd', port: 5671 } } }],
  [
    { HONO_MESSAGING_HOST: 'm', HONO_COMMAND_INITIAL_CREDITS: '7' },
    { peers: { command: { host: 'm', initialCredits: 7 } } },
  ],
  [{ HONO_MESSAGING_PORT: '1', HONO_COMMAND_HOST: 'c' }, { peers: { command: { host: 'c', port: 5671 } } }],
  [
    { HONO_MESSAGING_USERNAME: 'u', HONO_MESSAGING_PASSWORD: '" p "' },
    { peers: { messaging: { login: { password: '" p "' } } } },
  ],
  [
    { HONO_MESSAGING_HOST: 'm', HONO_COMMANDROUTER_HOST: 'r' },
    { profile: 'hono2', registryNotifications: true },
  ],
  [{ HONO_COMMANDROUTER_HOST: 'r', MOORING_PROFILE: 'hono1' }, { dialect: 'hono1' }],
  [{ QUARKUS_HTTP_PORT: '9000', NODE_APP_INSTANCE: '2' }, { health: { insecure: { host: '127.0.0.1', port: 9002 } } }],
  [{ HONO_RESOURCELIMITS_PROMETHEUSBASED_HOST: 'p' }, { prometheus: { port: 9090, cacheTimeoutMs: 600_000 } }],
  [
    { HONO_RESOURCELIMITS_PROMETHEUSBASED_HOST: 'p', HONO_RESOURCELIMITS_PROMETHEUSBASED_CACHE_MAX_SIZE: '0' },
    { prometheus: { cacheTimeoutMs: 0, cacheRefreshMs: 0 } },
  ],
  [
    {
      HONO_MQTT_KEY_FORMAT: 'any',
      HONO_TENANT_TRUST_STORE_FORMAT: 'JKS',
      HONO_RESOURCELIMITS_PROMETHEUSBASED_CACHE_MIN_SIZE: '9',
    },
    { prometheus: undefined },
  ],
  [
    {
      HONO_TENANT_HOST: 'a',
      HONO_REGISTRATION_HOST: 'elsewhere',
      HONO_DEVICECONNECTION_HOST: 'B',
      HONO_COMMANDROUTER_HOST: 'a',
      HONO_COMMANDROUTER_BACKUP_HOSTS: 'c:1',
      HONO_COMMANDROUTER_IDLE_TIMEOUT: '9s',
      HONO_MESSAGING_HOST: 'a',
      MOORING_REGISTRY_BACKUP_HOSTS: 'b, c:1',
    },
    {
      peers: {
        tenant: {
          backups: [
            { host: 'b', port: 5671 },
            { host: 'c', port: 1 },
          ],
          idleTimeoutMs: 3000,
        },
        registration: { backups: [], idleTimeoutMs: 16_000 },
        deviceConnection: {
          backups: [
            { host: 'a', port: 5671 },
            { host: 'c', port: 1 },
          ],
        },
        commandRouter: {
          backups: [
            { host: 'c', port: 1 },
            { host: 'b', port: 5671 },
          ],
          idleTimeoutMs: 9000,
        },
        messaging: { backups: [] },
      },
    },
  ],
  [{ SPRING_PROFILES_ACTIVE: 'prod,dev' }, { runtime: { logLevel: 'debug' } }],
  [{ MOORING_SHARDS: '7' }, { runtime: { shards: 7, links: 3, singleThread: false } }],
  [
    { HONO_KAFKA_COMMONCLIENTCONFIG__BOOTSTRAP_SERVERS__: 'k:1', 'hono.kafka.event.producerConfig.linger.ms': '5' },
    { kafka: { event: { 'bootstrap.servers': 'k:1', 'linger.ms': '5' } }, peers: { messaging: undefined } },
  ],
  [
    { HONO_MQTT_MAPPERENDPOINTS_MY_MAP_HOST: 'h', 'hono.mqtt.mapperEndpoints.my-map.uri': 'map?x=1' },
    { mapping: { endpoints: { mymap: 'https://h/map?x=1' } } },
  ],
  [
    { HONO_TENANT_TLS_ENABLED: 'true', HONO_TENANT_SUPPORTEDCIPHERSUITES: 'TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256' },
    { peers: { tenant: { tls: { policy: { ciphers: 'ECDHE-RSA-AES128-GCM-SHA256', maxVersion: 'TLSv1.3' } } } } },
  ],
];

for (const [env, expected] of understood) {
  test(`understands ${JSON.stringify(env)}`, (t) => t.like(load(env), { settings: expected, warnings: [] }));
}

const refused = [
  [{ HONO_MQTT_INSECURE_PORT_ENABLED: 'false' }, /No MQTT port is open/],
  [{ HONO_MQTT_INSECURE_PORT_ENABLED: '', HONO_MQTT_INSECURE_PROT: '1' }, /nearest is HONO_MQTT_INSECURE_PORT$/],
  [{ HONO_MQTT_INSECURE_PORT: '70000' }, /^HONO_MQTT_INSECURE_PORT .* 0 to 65535, not "70000"$/],
  [{ HONO_MQTT_MAX_PAYLOAD_SIZE: '128' }, /from 129/],
  [{ HONO_MQTT_SNI: 'maybe' }, /true or false/],
  [{ HONO_TENANT_HOST: 'amqp://h:1' }, /without scheme or port/],
  [{ HONO_TENANT_HOST: 'beef:5672' }, /without scheme or port/],
  [{ HONO_MESSAGING_ADDRESS_REWRITE_RULE: '( x' }, /regular expression/],
  [{ HONO_MQTT_KEY_PATH: '/none/k', HONO_MQTT_CERT_PATH: '/none/c' }, /HONO_MQTT_KEY_PATH.*no such file/],
  [{ SPRING_CONFIG_LOCATION: 'file:///none/' }, /SPRING_CONFIG_LOCATION: there is no file/],
  [{ HONO_MQTT_MAPPERENDPOINTS_M_HOST: '10.0.0.256' }, /^HONO_MQTT_MAPPERENDPOINTS_M_HOST is not a host/],
  [{ MOORING_PROFILE: 'hono2' }, /No messaging network/],
];

for (const [env, message] of refused) {
  test(`refuses ${JSON.stringify(env)}`, (t) => t.throws(() => load(env), { name: 'UserError', message }));
}

test('a misspelt name gets the nearest one, and what Kubernetes sets gets nothing', (t) => {
  const { warnings } = load({ HONO_MESAGING_HOST: 'm', HONO_ROUTER_SERVICE_HOST: 'x', HONO_ROUTER_PORT: 'tcp://x:1' });
  t.deepEqual(warnings, [
    'HONO_MESAGING_HOST (from the environment) is not a setting. The nearest is HONO_MESSAGING_HOST',
  ]);
});

test('secrets are masked in the list of what was set', (t) => {
  const kafka = 'hono.kafka.commonClientConfig';
  const { given } = load({
    HONO_TENANT_PASSWORD: 'hush',
    MOORING_STATUS_TOKEN: 'hush',
    [`${kafka}.sasl.jaas.config`]: 'hush',
  });
  t.is(given.length, 4);
  t.false(JSON.stringify(given).includes('hush'));
});

const YAML = `hono:
  mqtt: { insecurePort: 1, maxPayloadSize: 1000, maxConnections: 10 }
  messaging:
    username: "grüße"
    password: 0123
    host: \${BROKER:fallback}
---
spring.profiles: other
hono.mqtt.insecurePort: 2
`;

const encodings = {
  plain: (text) => text,
  'with a BOM and CRLF': (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`,
  'in UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
};

for (const [title, encode] of Object.entries(encodings)) {
  test(`YAML ${title} is weaker than the environment, and that than the command line`, (t) => {
    const location = `file://${join(saved(t, 'application.yml', encode(YAML)), '..')}/`;
    const env = {
      SPRING_CONFIG_LOCATION: location,
      HONO_MQTT_MAX_PAYLOAD_SIZE: '2000',
      HONO_MQTT_MAX_CONNECTIONS: '20',
    };
    t.like(load(env, ['--hono.mqtt.maxConnections=30']).settings, {
      mqtt: { insecure: { port: 1 }, maxPayloadSize: 2000, maxConnections: 30 },
      peers: { messaging: { host: 'fallback', login: { username: 'grüße', password: '0123' } } },
    });
  });

  test(`a credentials file ${title}`, (t) => {
    const path = saved(t, 'credentials', encode('username : grüße\n# comment\npassword=a\\u0062\\\n  c=d\n'));
    t.deepEqual(load({ HONO_TENANT_CREDENTIALS_PATH: path }).settings.peers.tenant.login, {
      username: 'grüße',
      password: 'abc=d',
    });
  });

  test(`PEM files ${title}`, (t) => {
    const { key, cert } = issue('CN=client');
    const env = {
      HONO_TENANT_KEY_PATH: saved(t, 'k', encode(key)),
      HONO_TENANT_CERT_PATH: saved(t, 'c', encode(cert)),
    };
    t.deepEqual(load(env).settings.peers.tenant.tls.clientKey, { key, cert });
  });
}

test('broken YAML is refused by line, without quoting the file', (t) => {
  const path = saved(t, 'a.yaml', 'hono:\n\tpassword: hush\n');
  const { message } = t.throws(() => load({ QUARKUS_CONFIG_LOCATIONS: path }));
  t.regex(message, /Tabs .* line 2/);
  t.notRegex(message, /hush|\n/);
});

for (const [line, expected] of [
  ['password=hush ', /^(?!.*hush)\S+, line 2: Remove the blank at the end/],
  ['password="hush"', /^(?!.*hush)\S+, line 2: Remove the quotes/],
  ['password=CORP\\mooring', /line 2: Write a backslash twice/],
  ['password=hush # new', /line 2: Give a comment a line of its own/],
  ['password=\\"a\\\\b \\#\\"\\ ', '"a\\b #" '],
  ['password=a#b"', 'a#b"'],
]) {
  test(`a credentials file with ${line}`, (t) => {
    const path = saved(t, 'c', `username=u\n${line}\n`);
    const password = () => load({ HONO_TENANT_CREDENTIALS_PATH: path }).settings.peers.tenant.login.password;
    if (expected instanceof RegExp) t.throws(password, { name: 'UserError', message: expected });
    else t.is(password(), expected);
  });
}

test('a credentials file that is absent or empty means no login, with a warning', (t) => {
  for (const path of ['absent.credentials', saved(t, 'c', '')]) {
    const { settings, warnings } = load({ HONO_TENANT_CREDENTIALS_PATH: path });
    t.is(settings.peers.tenant.login, undefined);
    t.regex(warnings.join(), /connecting without a login/);
  }
});

test('a chain or a trust store that is cut off anywhere within its second certificate is refused', (t) => {
  const ca = issue('CN=ca', { ca: true });
  const { key, cert } = issue('CN=a', { issuer: ca });
  const keyPath = saved(t, 'k', key);
  for (const length of [1, 8, 11, 27, 100, ca.cert.length - 20, ca.cert.length - 2]) {
    const path = saved(t, 'c', cert + ca.cert.slice(0, length));
    t.throws(() => load({ HONO_MQTT_KEY_PATH: keyPath, HONO_MQTT_CERT_PATH: path }), { message: /c is cut off/ });
    t.throws(() => load({ HONO_TENANT_TRUST_STORE_PATH: path }), { message: /c is cut off/ });
  }
});

test('a key that is not for the certificate is refused', (t) => {
  const env = {
    HONO_MQTT_KEY_PATH: saved(t, 'k', issue('CN=a').key),
    HONO_MQTT_CERT_PATH: saved(t, 'c', issue('CN=a').cert),
  };
  t.throws(() => load(env), { message: /is not for the key/ });
});

test('a JKS store that ends early is refused', (t) => {
  const path = saved(t, 'store.jks', Buffer.from('feedfeed00000002', 'hex'));
  t.throws(() => load({ HONO_MQTT_KEY_STORE_PATH: path }), { message: /store\.jks is damaged/ });
});

test('Latin-1 is refused by line in a credentials file and in YAML', (t) => {
  const credentials = saved(t, 'c', Buffer.from('username=grüße\npassword=p\n', 'latin1'));
  t.throws(() => load({ HONO_TENANT_CREDENTIALS_PATH: credentials }), { message: /, line 1: This is not UTF-8/ });
  const yaml = saved(t, 'a.yml', Buffer.from(YAML, 'latin1'));
  t.throws(() => load({ QUARKUS_CONFIG_LOCATIONS: yaml }), { message: /, line 4: This is not UTF-8/ });
});
