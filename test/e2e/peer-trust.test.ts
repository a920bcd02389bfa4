// Which trust stores let the adapter reach an AMQP peer, Kafka and Prometheus.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import test from 'ava';
import { kafkaSettings } from '../support/kafka-site.ts';
import { der, extension, issue } from '../support/pki.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';

const forLoopback = { extensions: [extension('2.5.29.17', false, der(0x30, der(0x87, [127, 0, 0, 1])))] };
const root = issue('root', { ca: true });
const issuing = issue('issuing', { issuer: root, ca: true });
const server = issue('server', { issuer: issuing, ...forLoopback });
const expired = issue('server', { issuer: issuing, days: [-2, -1], ...forLoopback });
const misnamed = issue('elsewhere', { issuer: issuing });
const ALL = ['amqp', 'kafka', 'prometheus'];

/** Resolves to the kinds of client that sent a request, which each does only once it trusts the server. */
async function trustingClients(t, { key, cert }, trusted) {
  const path = join(scratchDirectory(t), 'trusted.pem');
  writeFileSync(path, trusted.cert);
  const heard = new Set();
  const ports = {};
  for (const kind of ALL) {
    const listener = createServer({ key, cert: cert + issuing.cert + root.cert }, (socket) =>
      socket.on('error', () => {}).once('data', () => heard.add(kind) && socket.destroy()),
    );
    t.teardown(() => listener.close());
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    ports[kind] = listener.address().port;
  }
  const peer = (name, port) =>
    Object.entries({ HOST: '127.0.0.1', PORT: port, TRUST_STORE_PATH: path }).map(([key, value]) => [
      `HONO_${name}_${key}`,
      value,
    ]);
  const env = Object.fromEntries([
    ...['MESSAGING', 'TENANT', 'REGISTRATION', 'CREDENTIALS', 'COMMANDROUTER'].flatMap((name) =>
      peer(name, ports.amqp),
    ),
    ...peer('RESOURCELIMITS_PROMETHEUSBASED', ports.prometheus),
  ]);
  const kafka = {
    'bootstrap.servers': `127.0.0.1:${ports.kafka}`,
    'security.protocol': 'SSL',
    'ssl.truststore.location': path,
  };
  const { stdout } = await runMooring(t, ['check', '--hono.mqtt.insecurePort=0'], { ...env, ...kafkaSettings(kafka) })
    .ended;
  for (const kind of ALL.filter((one) => !heard.has(one))) {
    t.regex(stdout, new RegExp(`:${ports[kind]} +FAILED: .*certificate`));
  }
  return [...heard].sort();
}

for (const [title, served, trusted, expected] of [
  ['the issuing CA alone', server, issuing, ALL],
  ["the server's own certificate alone", server, server, ALL],
  ['another certificate of the same CA', server, issue('server', { issuer: issuing, ...forLoopback }), []],
  ["the server's own certificate, expired", expired, expired, []],
  ["the server's own certificate, for another name", misnamed, misnamed, []],
]) {
  test.serial(`a trust store with ${title} is ${expected.length > 0 ? 'enough' : 'not enough'}`, async (t) => {
    t.deepEqual(await trustingClients(t, served, trusted), expected);
  });
}
