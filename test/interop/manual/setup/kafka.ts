import { delimiter, dirname } from 'node:path';
import { LOGIN } from '../../peers/broker-process.ts';
import { classpath, VERSION } from '../../peers/kafka.ts';
import { mavenClasspath } from '../../peers/maven-classpath.ts';
import { makeServerCertificate } from '../stand-ins.ts';

const PROPERTIES = `process.roles=broker,controller
node.id=1
controller.quorum.voters=1@localhost:9093
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://localhost:9092,CONTROLLER://localhost:9093,SASL_SSL://localhost:9094
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:${LOGIN.username}
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
group.initial.rebalance.delay.ms=0
log.cleaner.dedupe.buffer.size=2097152
ssl.keystore.type=PEM
ssl.keystore.location=store.pem
sasl.enabled.mechanisms=SCRAM-SHA-512,PLAIN
listener.name.sasl_ssl.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required user_acme-app="app-secret";
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;
`;

/** Maven Central has the classes behind Kafka's scripts, but not the scripts. */
const SCRIPTS = {
  'kafka-configs.sh': 'org.apache.kafka.tools.ConfigCommand',
  'kafka-acls.sh': 'org.apache.kafka.tools.AclCommand',
  'kafka-console-consumer.sh': 'org.apache.kafka.tools.consumer.ConsoleConsumer',
};

/** The same user with PLAIN, since this Kafka refuses the SCRAM of Debian's kcat. */
const asApplication = `kcat -b localhost:9094 -X security.protocol=SASL_SSL -X ssl.ca.location=kafka-ca.pem \
  -X sasl.mechanism=PLAIN -X sasl.username=acme-app -X sasl.password=app-secret`;

async function keepsToItsTopics(machine, t) {
  const topics = ['hono.command.acme', 'hono.command.acme2', 'hono.telemetry.acme2', 'hono.command_response.acme2'];
  await machine.run(`for topic in ${topics.join(' ')}; do echo kept | kcat -b localhost:9092 -P -t $topic; done`);
  await machine.run(`echo on | ${asApplication} -P -t hono.command.acme`);
  for (const use of [
    '-P -t hono.command.acme2',
    '-P -t hono.telemetry.acme',
    '-C -e -t hono.telemetry.acme2',
    '-C -e -t hono.command_response.acme2',
    '-C -e -t hono.command.acme',
  ]) {
    t.regex(await machine.run(`! echo on | ${asApplication} ${use}`), /authorization failed/i, use);
  }
  t.notRegex(await machine.run(`${asApplication} -L`), /acme2/);
}

export default async () => {
  const jars = (await classpath()).split(delimiter);
  const java = `java -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xmx512m -cp ${jars.join(delimiter)}`;
  const tools = await mavenClasspath([`org.apache.kafka:kafka-tools:${VERSION}`]);
  const user = `'SCRAM-SHA-512=[name=${LOGIN.username},password=${LOGIN.password}]'`;
  return {
    packages: ['kcat', 'default-jre-headless'],
    folders: Object.fromEntries([...jars, ...tools.split(delimiter)].map((jar) => [dirname(jar), dirname(jar)])),
    async before(machine) {
      await makeServerCertificate(machine, 'localhost');
      await machine.write('kafka.properties', PROPERTIES);
      const start = `cat server-key.pem server.pem > store.pem; cp server-ca.pem kafka-ca.pem
        ${java} kafka.tools.StorageTool format -t bW9vcmluZy10ZXN0LWlkcw -c kafka.properties --add-scram ${user}
        exec ${java} kafka.Kafka kafka.properties`;
      await machine.start('kafka', start, ['…Kafka Server started…'], { user: 'root' });
      for (const [name, main] of Object.entries(SCRIPTS)) {
        await machine.write(`/usr/local/bin/${name}`, `#!/bin/sh\nexec ${java}${delimiter}${tools} ${main} "$@"\n`);
      }
      await machine.run('chmod +x /usr/local/bin/kafka-*', { user: 'root' });
    },
    after: { '--from-beginning': keepsToItsTopics },
  };
};
