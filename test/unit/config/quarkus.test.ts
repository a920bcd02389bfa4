// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the expressions under test
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { loadSettings } from '../../../src/config/load.ts';
import { collect } from '../../../src/config/sources.ts';
import { scratchDirectory } from '../../support/scratch-directory.ts';

/** `$DIR` in a variable stands for the folder of the files. */
function sources(t, { env = {}, argv, properties, files = properties && { 'application.properties': properties } }) {
  const directory = scratchDirectory(t);
  for (const [name, content] of Object.entries(files ?? {})) writeFileSync(join(directory, name), content);
  const all = { HONO_MQTT_INSECURE_PORT: '1', QUARKUS_CONFIG_LOCATIONS: '$DIR', ...env };
  return { argv, env: JSON.parse(JSON.stringify(all).replaceAll('$DIR', directory)) };
}

const load = (t, given) => loadSettings(sources(t, given));
const HONO_2 = { HONO_COMMANDROUTER_HOST: 'r', HONO_MESSAGING_HOST: 'm' };

for (const [text, env, expected] of [
  ['30', HONO_2, 30_000],
  ['30', {}, 30],
  ['30', { MOORING_PROFILE: 'hono1.2', HONO_DEVICECONNECTION_HOST: 'd' }, 30],
  ['3600000', HONO_2, 2 ** 31 - 1],
  ['500ms', HONO_2, 500],
  ['1h30m', HONO_2, 5_400_000],
  ['1.5h', {}, 5_400_000],
  ['1.1H', {}, 3_960_000],
  ['2m0.5s', {}, 120_500],
]) {
  test(`an idle timeout of ${text} with ${JSON.stringify(env)}`, (t) => {
    const { settings } = load(t, { env: { ...env, HONO_MQTT_TENANTIDLETIMEOUT: text } });
    t.is(settings.mqtt.tenantIdleTimeoutMs, expected);
  });
}

test('a duration that Quarkus refuses is refused', (t) => {
  for (const text of ['1h30', '30m1h', '1d2h', '1.5', '1,5h', 'h']) {
    t.throws(() => load(t, { env: { HONO_MQTT_TENANTIDLETIMEOUT: text } }), { message: /must be a duration/ }, text);
  }
});

const N = 'hono.tenant.name';
const byProfile = {
  'application.yml': `${N}: no`,
  'application-prod.yml': `${N}: prod`,
  'application-a.yml': `${N}: a`,
};

const names = [
  ['%prod is the default', { properties: `%prod.${N}=yes\n${N}=no\n%dev.${N}=no` }, 'yes'],
  ['"%prod" in YAML', { files: { 'application.yml': `"%prod":\n  ${N}: p\n${N}: no` } }, 'p'],
  ['a variable for a profile', { env: { _PROD_HONO_TENANT_NAME: 'yes', HONO_TENANT_NAME: 'no' } }, 'yes'],
  ['a profile with a dash', { env: { QUARKUS_PROFILE: 'my-site', _MY_SITE_HONO_TENANT_NAME: 'yes' } }, 'yes'],
  ['a stronger source beats a profile', { properties: `%prod.${N}=no`, env: { HONO_TENANT_NAME: 'yes' } }, 'yes'],
  [
    'the last profile wins',
    { properties: `%b.${N}=b\n%a.${N}=a\n%prod.${N}=p`, env: { QUARKUS_PROFILE: 'a, b' } },
    'b',
  ],
  ['a name for two profiles', { properties: `%dev,prod.${N}=yes` }, 'yes'],
  ['a file names the profile', { properties: `quarkus.profile=a\n%a.${N}=a\n%prod.${N}=no` }, 'a'],
  ["the default profile's file", { files: byProfile }, 'prod'],
  ["a named profile's file", { files: byProfile, argv: ['-Dquarkus.profile=a'] }, 'a'],
  [
    'a listed file for a profile',
    { files: byProfile, env: { QUARKUS_CONFIG_LOCATIONS: '$DIR/application.yml' } },
    'prod',
  ],
  ['a Spring profile keeps prod out', { files: byProfile, env: { SPRING_PROFILES_ACTIVE: 'a' } }, 'a'],
  ['a property of the file', { properties: `${N}=\${site.name:no}\nsite.name=yes` }, 'yes'],
  ['a property for a profile', { properties: `${N}=\${s}\ns=no\n%prod.s=yes` }, 'yes'],
  ['a variable for a property', { properties: `${N}=\${site.name}\nsite.name=no`, env: { SITE_NAME: 'yes' } }, 'yes'],
  ['a value in quotes', { properties: `${N}=<\${s}>\ns="yes" ` }, '<yes>'],
  ['nested defaults', { properties: `${N}=<\${A:\${B:a:b}}>` }, '<a:b>'],
  ['an unused default', { properties: `${N}=\${A:\${B}}`, env: { A: 'yes' } }, 'yes'],
  ['a nested name', { properties: `${N}=\${site.\${WHICH}}\nsite.b=yes`, env: { WHICH: 'b' } }, 'yes'],
  ['an expression in a variable', { properties: 'a=${b}\nb=yes', env: { HONO_TENANT_NAME: '${a}' } }, 'yes'],
  ['an escaped expression', { properties: `${N}=\\\\\${a}\na=no` }, '${a}'],
  ['a variable that only looks like one', { env: { HONO_TENANT_NAME: 'a${b}$$c${' } }, 'a${b}$$c${'],
  ["the setting's own variable", { properties: `${N}=\${HONO_TENANT_NAME:yes}` }, 'yes'],
  ['a variable is not a property', { properties: `${N}=\${SITE:yes}\nsite=no` }, 'yes'],
  [
    'what is overridden or foreign is not filled in',
    { properties: `${N}=\${A}\nb=\${b}`, argv: [`--${N}=yes`] },
    'yes',
  ],
  ['-D beats a variable', { env: { JDK_JAVA_OPTIONS: `-Xmx1g -D${N}="a b" -ea`, HONO_TENANT_NAME: 'no' } }, 'a b'],
  ['JAVA_OPTIONS beats that', { env: { JAVA_OPTIONS: `'-D${N}=a=b'\r`, JDK_JAVA_OPTIONS: `-D${N}=no` } }, 'a=b'],
  ['an argument beats that', { env: { JAVA_OPTIONS: `-D${N}=no` }, argv: ['-Xss1m', `-D${N}=yes`, '-Dflag'] }, 'yes'],
  ['-- beats -D', { argv: [`--${N}=yes`, `-D${N}=no`] }, 'yes'],
];

for (const [title, given, containerName] of names) {
  test(title, (t) => t.like(load(t, given), { settings: { peers: { tenant: { containerName } } }, warnings: [] }));
}

test("a rewrite rule's group is not a variable", (t) => {
  const env = { PATH: '/bin', HONO_MESSAGING_ADDRESS_REWRITE_RULE: '(?<path>.*) x/${path}' };
  t.is(load(t, { env }).settings.peers.messaging.addressRewrite.replacement, 'x/$<path>');
});

const doubling = (seed) => Array.from({ length: 28 }, (_, n) => `a${n}=\${a${n + 1}:${seed}}\${a${n + 1}:${seed}}`);

for (const [title, properties, message] of [
  ['a missing name', `${N}=\${site.name}`, /^hono.tenant.name \(from \S+\) needs site.name, which is not set$/],
  ['a cycle', `${N}=\${a}\na=\${b:1}\nb=\${a:2}`, /refers to itself: a -> b -> a$/],
  ['a value that doubles and doubles', [`${N}=\${a0}`, ...doubling('x')].join('\n'), /longer than 1 MiB/],
  ['endless nesting', `${N}=${'${a:'.repeat(10_000)}${'}'.repeat(10_000)}`, /more than 32 deep/],
]) {
  test(`refuses ${title}`, (t) => t.throws(() => load(t, { properties }), { name: 'UserError', message }));
}

test('each name is filled in once, however often it is used', (t) => {
  const { settings } = load(t, { properties: [`${N}=x\${a0:}`, ...doubling('')].join('\n') });
  t.is(settings.peers.tenant.containerName, 'x');
});

const SECRETS = 'hono.tenant.password=${X}\nhono.tenant.username=u\nsite.password=hush"2\nalias=${site.password}\n';

test('a secret that an expression puts into another setting is used, and masked', (t) => {
  const properties = `${SECRETS}${N}=<\${X}>\nhono.tenant.amqpHostname=\${alias}\nhono.credentials.credentialsPath=/\${alias}`;
  const { settings, given, warnings } = load(t, { properties, env: { X: 'hush1' } });
  t.like(settings.peers.tenant, { containerName: '<hush1>', amqpHostname: 'hush"2' });
  t.is(given.find(({ name }) => name === 'HONO_TENANT_NAME').value, '<********>');
  t.is(warnings.length, 1);
  t.notRegex(JSON.stringify([given, warnings]), /hush/);
});

for (const line of [
  'hono.tenant.port=${alias}',
  'hono.tenant.port=${hono.tenant.password}',
  'hono.tenant.trustStorePath=/none/${alias}',
  'hono.tenant.name=${${hono.tenant.password}}',
  'hono.messaging.password=a${hush}b',
]) {
  test(`the error for ${line} has no secret`, (t) => {
    const error = t.throws(() => load(t, { properties: SECRETS + line, env: { X: 'hush1' } }), { name: 'UserError' });
    t.true(error.message.startsWith(line.split('=')[0]), error.message);
    t.notRegex(error.stack, /hush/);
  });
}

const LOGGING =
  'quarkus:\n  log:\n    level: WARNING\n    category:\n      "org.eclipse.hono":\n        level: DEBUG\n';

for (const [env, logLevel] of [
  [{}, 'debug'],
  [{ QUARKUS_LOG_CATEGORY__ORG_ECLIPSE_HONO__LEVEL: 'FINEST' }, 'trace'],
  [{ QUARKUS_LOG_CATEGORY__ORG_ECLIPSE_HONO__LEVEL: 'inherit' }, 'warn'],
  [{ MOORING_LOG_LEVEL: 'error' }, 'error'],
]) {
  test(`the log level with ${JSON.stringify(env)}`, (t) => {
    t.is(load(t, { files: { 'application.yml': LOGGING }, env }).settings.runtime.logLevel, logLevel);
  });
}

test('names that Hono has draw no warning', (t) => {
  const properties = 'hono.mqtt.gcHeapPercentage=25\nhono.connectionEvents.logLevel=debug';
  t.deepEqual(load(t, { properties }).warnings, []);
});

test("tracing's names come from every source", (t) => {
  const properties = '%prod.quarkus.otel.a=1\nquarkus.opentelemetry.b=${x:2}\notel.c=3';
  const entries = collect(sources(t, { properties, env: { OTEL_D: '4', JAVA_OPTIONS: '-Dotel.e=5' } }));
  const values = ['quarkusotela', 'quarkusopentelemetryb', 'otelc', 'oteld', 'otele'].map((name) => entries.get(name));
  t.is(values.map((entry) => entry?.value).join(''), '12345');
});
