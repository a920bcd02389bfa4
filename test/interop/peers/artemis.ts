import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connectBare } from '../../support/bare-amqp.ts';
import { until } from '../../support/until.ts';
import {
  freePorts,
  LOGIN,
  launch,
  loopbackCertificate,
  privateDirectory,
  SMALL_JVM,
  supervise,
} from './broker-process.ts';
import { debianPackages, mavenArtifact } from './install.ts';

const ARCHIVE = 'org.apache.activemq:apache-artemis:2.40.0:tar.gz:bin';
const PERMISSIONS = [
  'createAddress',
  'createDurableQueue',
  'createNonDurableQueue',
  'send',
  'consume',
  'browse',
  'manage',
];
const FAIL_OVER = '<failover-on-shutdown>true</failover-on-shutdown>';
const ROLES = {
  primary: { policy: FAIL_OVER, readyText: 'to obtain primary lock' },
  backup: { policy: `<allow-failback>false</allow-failback>${FAIL_OVER}`, readyText: 'waiting for primary to fail' },
};

/**
 * Apache Artemis on loopback, set up as docs/brokers.md says. Resolves to `{port, tlsPort, caPath, username, password,
 * pid, output(), queueList(t), kill(signal), start(), stop()}`. Given-up commands go to the queue `dead-letters`.
 */
export async function startArtemis() {
  await debianPackages('openssl');
  const directory = await unpack();
  const instance = createInstance(directory, 'instance');
  const [port, tlsPort] = await freePorts(2);
  const { cert, store } = loopbackCertificate(directory);
  const tls = `sslEnabled=true;keyStorePath=${store};keyStoreType=PKCS12;keyStorePassword=${LOGIN.password}`;
  const tlsAcceptor = `<acceptor name="tls">tcp://127.0.0.1:${tlsPort}?protocols=AMQP;${tls}</acceptor>`;
  writeFileSync(join(instance, 'etc/broker.xml'), brokerXml(port, { tlsAcceptor }));
  return supervise(
    { port, tlsPort, caPath: cert, queueList: (t) => queueList(t, port) },
    () => run(directory, instance, 'Server is now active'),
    () => rmSync(directory, { recursive: true, force: true }),
  );
}

/**
 * A primary and a backup that share one store. Whichever holds its lock listens, and neither gives it back by itself.
 * Resolves to `{nodes, stop()}`. A node's `start()` resolves when it is ready to take the lock.
 */
export async function startArtemisPair() {
  const directory = await unpack();
  const stores = ['journal', 'bindings', 'paging', 'large-messages'].map(
    (name) => `<${name}-directory>${join(directory, 'store', name)}</${name}-directory>`,
  );
  const ports = await freePorts(2);
  const nodes = [];
  async function stop() {
    await Promise.all(nodes.map((node) => node.stop()));
    rmSync(directory, { recursive: true, force: true });
  }
  try {
    for (const [role, { policy, readyText }] of Object.entries(ROLES)) {
      const [instance, port] = [createInstance(directory, role), ports.shift()];
      const more = `${stores.join('')}
        <ha-policy><shared-store><${role}>${policy}</${role}></shared-store></ha-policy>`;
      writeFileSync(join(instance, 'etc/broker.xml'), brokerXml(port, { more }));
      const start = () => run(directory, instance, readyText);
      nodes.push(await supervise({ port }, start, () => {}));
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return { nodes, stop };
}

async function queueList(t, port) {
  const amqp = await connectBare(t, port, LOGIN);
  const { received, link } = await amqp.receiver('queue-list');
  const application_properties = { _AMQ_ResourceName: 'broker', _AMQ_OperationName: 'getQueueNames' };
  await (await amqp.sender('activemq.management')).send({ reply_to: 'queue-list', application_properties, body: '[]' });
  const { message } = await until(() => received[0]);
  link.close();
  await amqp.roundTrip();
  return message.body;
}

async function unpack() {
  const archive = await mavenArtifact(ARCHIVE);
  const directory = privateDirectory('artemis');
  mkdirSync(join(directory, 'home'));
  execFileSync('tar', ['-xzf', archive, '-C', join(directory, 'home'), '--strip-components=1', '--exclude=*/web']);
  return directory;
}

function createInstance(directory, name) {
  const instance = join(directory, name);
  const flags = ['--user', LOGIN.username, '--password', LOGIN.password, '--require-login', '--no-web'];
  execFileSync('java', [...java(directory), 'create', instance, ...flags, '--no-autotune', '--silent']);
  return instance;
}

/** Artemis's own script insists on the G1 collector and a large heap. */
function java(directory, properties = []) {
  const home = join(directory, 'home');
  const main = ['-cp', join(home, 'lib/artemis-boot.jar'), 'org.apache.activemq.artemis.boot.Artemis'];
  return [...SMALL_JVM, `-Dartemis.home=${home}`, ...properties, ...main];
}

function run(directory, instance, readyText) {
  const login = `-Djava.security.auth.login.config=${join(instance, 'etc/login.config')}`;
  return launch('java', [...java(directory, [`-Dartemis.instance=${instance}`, login]), 'run'], {}, readyText);
}

function brokerXml(port, { tlsAcceptor = '', more = '' }) {
  return `<configuration xmlns="urn:activemq">
  <core xmlns="urn:activemq:core">
    ${more}
    <journal-type>NIO</journal-type>
    <max-disk-usage>-1</max-disk-usage>
    <acceptors>
      <acceptor name="plain">tcp://127.0.0.1:${port}?protocols=AMQP</acceptor>
      ${tlsAcceptor}
    </acceptors>
    <security-settings>
      <security-setting match="#">
        ${PERMISSIONS.map((type) => `<permission type="${type}" roles="amq"/>`).join('')}
      </security-setting>
    </security-settings>
    <address-settings>
      <address-setting match="#">
        <default-address-routing-type>ANYCAST</default-address-routing-type>
        <default-queue-routing-type>ANYCAST</default-queue-routing-type>
        <auto-delete-queues>true</auto-delete-queues>
        <auto-delete-queues-delay>60000</auto-delete-queues-delay>
        <max-delivery-attempts>-1</max-delivery-attempts>
        <dead-letter-address>dead-letters</dead-letter-address>
      </address-setting>
    </address-settings>
    <addresses>
      <address name="dead-letters"><anycast><queue name="dead-letters"/></anycast></address>
    </addresses>
  </core>
</configuration>
`;
}
