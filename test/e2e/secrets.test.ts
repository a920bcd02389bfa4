// Where a secret could be seen by somebody who was not given it.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { consoleOf } from '../support/console.ts';
import { kafkaSettings } from '../support/kafka-site.ts';
import { startFakePeers } from '../support/logins.ts';
import { runMooring } from '../support/run-mooring.ts';
import { startScriptedKafka } from '../support/scripted-kafka.ts';
import { until } from '../support/until.ts';

const URL = 'amqp://adapter:hush/"hush@127.0.0.1:1';
const PEERS = ['--network', 'amqp://127.0.0.1:1', '--registry', 'amqp://127.0.0.1:1'];

const MISTAKES = [
  ['a host', ['check'], { HONO_MESSAGING_HOST: URL }],
  ['a host without a scheme', ['check'], { HONO_MESSAGING_HOST: 'adapter:hush@127.0.0.1' }],
  ["the registry's network", ['registry'], { HONO_MESSAGING_HOST: URL }],
  ['a path', ['check', ...PEERS], { HONO_MQTT_KEY_PATH: URL, HONO_MQTT_CERT_PATH: URL }],
  ['a name', ['check', ...PEERS], { HONO_MESSAGING_NAME: URL }],
  [
    'a list',
    ['check', ...PEERS],
    { 'hono.kafka.commonClientConfig.bootstrap.servers': '127.0.0.1:1, a:hush@127.0.0.1:1' },
  ],
  ['an operand', ['check', URL], {}],
  ['a number', ['connections', `--limit=${URL}`], {}],
];
for (const [place, args, env] of MISTAKES) {
  test.serial(`a URL's login is not echoed from ${place}`, async (t) => {
    const { stdout, stderr } = await runMooring(t, args, env).ended;
    t.regex(stdout + stderr, /\*@127\.0\.0\.1/);
    t.notRegex(stdout + stderr, /hush/);
  });
}

test.serial("the console shows only those of Kafka's properties that are known to be harmless", async (t) => {
  const [{ start }, kafka] = [await startFakePeers(t), await startScriptedKafka(t, 1)];
  const servers = `127.0.0.1:${kafka.leader.port}`;
  const properties = { 'bootstrap.servers': servers, 'basic.auth.user.info': 'me:hush', 'plugin.credential': 'hush' };
  const adapter = await start(kafkaSettings(properties), { awaitReady: false });
  const { settings } = await consoleOf(adapter).call('GET', 'about');
  t.is(settings.find(({ name }) => /bootstrap/i.test(name)).value, servers);
  t.is(settings.find(({ name }) => /user.info/i.test(name)).value, '********');
  t.notRegex(JSON.stringify([settings, adapter.log]), /hush/);
});

test.serial('passwords among the arguments do not stay in the list of processes', async (t) => {
  const waiting = [
    ['consume', '--network', 'amqp://adapter:hush@127.0.0.1:1', '--hono.messaging.keyStorePassword=hush'],
    ['device', 'generate', '10000000', '--password', 'hush-%i'],
    ['consume', '--network', 'amqp://127.0.0.1:1', '--database', 'postgres://127.0.0.1:1/d?password=hush'],
  ];
  for (const args of waiting) {
    const { child, ended } = runMooring(t, args);
    const commandLine = () => readFileSync(`/proc/${child.pid}/cmdline`, 'utf8');
    await until(() => commandLine().includes('***'));
    t.regex(commandLine(), new RegExp(`mooring\\.js ${args[0]} `));
    t.notRegex(commandLine(), /hush/);
    child.kill('SIGKILL');
    await ended;
  }
});
