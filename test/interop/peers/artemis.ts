import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePorts, LOGIN, launch, loopbackCertificate, privateDirectory, supervise } from './broker-process.ts';
import { debianPackages, mavenArtifact } from './install.ts';

const ARCHIVE = 'org.apache.activemq:apache-artemis:2.40.0:tar.gz:bin';
const PERMISSIONS = ['createAddress', 'createDurableQueue', 'createNonDurableQueue', 'send', 'consume', 'browse'];

/**
 * Apache Artemis on loopback, set up as docs/brokers.md says. Resolves to `{port, tlsPort, caPath, username, password,
 * pid, output(), kill(signal), start(), stop()}`. Given-up commands go to the queue `dead-letters`.
 */
export async function startArtemis() {
  await debianPackages('openssl');
  const archive = await mavenArtifact(ARCHIVE);
  const directory = privateDirectory('artemis');
  const [home, instance] = [join(directory, 'home'), join(directory, 'instance')];
  mkdirSync(home);
  execFileSync('tar', ['-xzf', archive, '-C', home, '--strip-components=1', '--exclude=*/web']);
  const login = ['--user', LOGIN.username, '--password', LOGIN.password, '--require-login'];
  const quickJvm = { JAVA_ARGS_APPEND: '-XX:TieredStopAtLevel=1 -Xms64m -Xmx512m' };
  execFileSync(join(home, 'bin/artemis'), ['create', instance, ...login, '--no-web', '--no-autotune', '--silent'], {
    env: { ...process.env, ...quickJvm },
    stdio: 'pipe',
  });
  const [port, tlsPort] = await freePorts(2);
  const { cert, store } = loopbackCertificate(directory);
  writeFileSync(join(instance, 'etc/broker.xml'), brokerXml(port, tlsPort, store));
  return supervise(
    { port, tlsPort, caPath: cert },
    () => launch(join(instance, 'bin/artemis'), ['run'], quickJvm, 'Server is now active'),
    () => rmSync(directory, { recursive: true, force: true }),
  );
}

function brokerXml(port, tlsPort, store) {
  const tls = `sslEnabled=true;keyStorePath=${store};keyStoreType=PKCS12;keyStorePassword=${LOGIN.password}`;
  return `<configuration xmlns="urn:activemq">
  <core xmlns="urn:activemq:core">
    <journal-type>NIO</journal-type>
    <max-disk-usage>-1</max-disk-usage>
    <acceptors>
      <acceptor name="plain">tcp://127.0.0.1:${port}?protocols=AMQP</acceptor>
      <acceptor name="tls">tcp://127.0.0.1:${tlsPort}?protocols=AMQP;${tls}</acceptor>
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
