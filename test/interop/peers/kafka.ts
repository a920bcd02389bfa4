import { execFile } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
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
import { mavenClasspath } from './maven-classpath.ts';

export const VERSION = '4.4.0';
const LOGGER = 'org.slf4j:slf4j-simple:1.7.36';
const CLUSTER_ID = 'bW9vcmluZy10ZXN0LWlkcw';
const QUORUM_STATE = 'data/__cluster_metadata-0/quorum-state';
const JVM = [
  ...SMALL_JVM,
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
  '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info',
];
const run = promisify(execFile);

/**
 * One Apache Kafka node on loopback, which creates topics on demand with three partitions. Resolves to `{port, tlsPort,
 * saslPort, certificate: {key, cert, store}, settings, username, password, pid, output(), kill(signal), start(), stop()}`.
 * `tlsPort` demands `certificate` of its clients too. `saslPort` has TLS with PLAIN and SCRAM. `settings` points an
 * adapter at `port`. `properties` adds to the broker's own.
 */
export async function startKafka(properties = {}) {
  await debianPackages('openssl');
  const directory = privateDirectory('kafka');
  const [port, tlsPort, saslPort, controllerPort] = await freePorts(4);
  const certificate = loopbackCertificate(directory);
  const all = {
    ...listeners(1, { PLAINTEXT: port, SSL: tlsPort, SASL_SSL: saslPort }, [controllerPort]),
    ...security(certificate),
    // A killed broker may register again only when its session has run out.
    'broker.heartbeat.interval.ms': 500,
    'broker.session.timeout.ms': 6000,
    ...properties,
  };
  const users = [256, 512].map(
    (bits) => `--add-scram=SCRAM-SHA-${bits}=[name=${LOGIN.username},password=${LOGIN.password}]`,
  );
  return startNode({ port, tlsPort, saslPort, certificate, settings: settingsFor([port]) }, directory, all, users);
}

/**
 * `size` nodes that are each a broker and a controller. Every node has a replica of every topic, and a majority must be
 * in sync. Resolves to `{nodes, settings, controller(), stop()}`; a node is `{id, port, pid, output(), kill(signal), start()}`.
 */
export async function startKafkaCluster(size, properties = {}) {
  await classpath();
  const ports = await freePorts(2 * size);
  const controllerPorts = ports.splice(size);
  const replication = { 'default.replication.factor': size, 'min.insync.replicas': Math.floor(size / 2) + 1 };
  const started = await Promise.allSettled(
    ports.map((port, at) => {
      const [id, directory] = [at + 1, privateDirectory('kafka')];
      const all = { ...listeners(id, { PLAINTEXT: port }, controllerPorts), ...replication, ...properties };
      return startNode({ id, port, directory }, directory, all, []);
    }),
  );
  const nodes = started.flatMap(({ value }) => value ?? []);
  const stop = () => Promise.all(nodes.map((node) => node.stop()));
  if (nodes.length < size) {
    await stop();
    throw started.find(({ reason }) => reason).reason;
  }
  /** The active one. Metadata responses name a random broker in its place. */
  function controller() {
    const stateOf = ({ directory }) => JSON.parse(readFileSync(join(directory, QUORUM_STATE), 'utf8'));
    const [newest] = nodes.map(stateOf).sort((a, b) => b.leaderEpoch - a.leaderEpoch || b.leaderId - a.leaderId);
    return nodes.find(({ id }) => id === newest.leaderId);
  }
  return { nodes, settings: settingsFor(ports), controller, stop };
}

async function startNode(facts, directory, properties, formatFlags) {
  const java = [...JVM, '-cp', await classpath()];
  const file = join(directory, 'server.properties');
  const all = {
    'log.dirs': join(directory, 'data'),
    'log.cleaner.dedupe.buffer.size': 2 ** 21,
    'num.partitions': 3,
    'offsets.topic.num.partitions': 1,
    'offsets.topic.replication.factor': 1,
    'group.initial.rebalance.delay.ms': 0,
    ...properties,
  };
  const lines = Object.entries(all).map(([name, value]) => `${name}=${value}\n`);
  writeFileSync(file, lines.join(''));
  await run('java', [...java, 'kafka.tools.StorageTool', 'format', '-t', CLUSTER_ID, '-c', file, ...formatFlags]);
  return supervise(
    facts,
    () => launch('java', [...java, 'kafka.Kafka', file], {}, 'Kafka Server started'),
    () => rmSync(directory, { recursive: true, force: true }),
  );
}

function settingsFor(ports) {
  return { HONO_KAFKA_COMMONCLIENTCONFIG__BOOTSTRAP_SERVERS__: ports.map((port) => `127.0.0.1:${port}`).join() };
}

/** Maven Central has no Kafka distribution, only the broker's jar and what that depends on. */
export async function classpath() {
  return [await mavenArtifact(LOGGER), await mavenClasspath([`org.apache.kafka:kafka_2.13:${VERSION}`])].join(
    delimiter,
  );
}

function listeners(id, ports, controllerPorts) {
  const advertised = Object.entries(ports).map(([protocol, port]) => `${protocol}://127.0.0.1:${port}`);
  return {
    'process.roles': 'broker,controller',
    'node.id': id,
    'controller.quorum.voters': controllerPorts.map((port, at) => `${at + 1}@127.0.0.1:${port}`),
    'controller.listener.names': 'CONTROLLER',
    listeners: [...advertised, `CONTROLLER://127.0.0.1:${controllerPorts[id - 1]}`],
    'advertised.listeners': advertised,
    'listener.security.protocol.map': ['CONTROLLER:PLAINTEXT', ...Object.keys(ports).map((name) => `${name}:${name}`)],
  };
}

function security({ cert, store }) {
  const modules = 'org.apache.kafka.common.security';
  const scram = `${modules}.scram.ScramLoginModule required;`;
  return {
    'ssl.keystore.type': 'PKCS12',
    'ssl.keystore.location': store,
    'ssl.keystore.password': LOGIN.password,
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.location': cert,
    'listener.name.ssl.ssl.client.auth': 'required',
    'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
    'listener.name.sasl_ssl.plain.sasl.jaas.config': `${modules}.plain.PlainLoginModule required user_${LOGIN.username}="${LOGIN.password}";`,
    'listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config': scram,
    'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config': scram,
  };
}
