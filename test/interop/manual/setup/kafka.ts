import { delimiter, dirname } from 'node:path';
import { LOGIN } from '../../peers/broker-process.ts';
import { classpath } from '../../peers/kafka.ts';
import { makeServerCertificate } from '../stand-ins.ts';

const PROPERTIES = `process.roles=broker,controller
node.id=1
controller.quorum.voters=1@localhost:9093
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://localhost:9092,CONTROLLER://localhost:9093,SASL_SSL://localhost:9094
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL
log.cleaner.dedupe.buffer.size=2097152
ssl.keystore.type=PEM
ssl.keystore.location=store.pem
sasl.enabled.mechanisms=SCRAM-SHA-512
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;
`;

export default async () => {
  const jars = (await classpath()).split(delimiter);
  const java = `java -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xmx512m -cp ${jars.join(delimiter)}`;
  const user = `'SCRAM-SHA-512=[name=${LOGIN.username},password=${LOGIN.password}]'`;
  return {
    packages: ['kcat', 'default-jre-headless'],
    folders: Object.fromEntries(jars.map((jar) => [dirname(jar), dirname(jar)])),
    async before(machine) {
      await makeServerCertificate(machine, 'localhost');
      await machine.write('kafka.properties', PROPERTIES);
      const start = `cat server-key.pem server.pem > store.pem; cp server-ca.pem kafka-ca.pem
        ${java} kafka.tools.StorageTool format -t bW9vcmluZy10ZXN0LWlkcw -c kafka.properties --add-scram ${user}
        exec ${java} kafka.Kafka kafka.properties`;
      await machine.start('kafka', start, ['…Kafka Server started…'], { user: 'root' });
    },
  };
};
