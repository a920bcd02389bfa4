// Eclipse Hono's own MQTT adapter, from Maven Central, for the interop tests and the benchmark.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { freePorts } from './broker-process.ts';
import { debianPackages } from './install.ts';
import { mavenClasspath } from './maven-classpath.ts';
import { startProgram } from './program.ts';

const VERSION = '1.2.3';
const MAIN_CLASS = 'org.eclipse.hono.adapter.mqtt.impl.Application';
const NETWORK_PEERS = ['messaging', 'command'];
const REGISTRY_PEERS = ['tenant', 'registration', 'credentials', 'deviceConnection'];
/** At its defaults it drops connections while the JVM is still cold. */
const PATIENCE = {
  flowLatency: 1000,
  requestTimeout: 30_000,
  sendMessageTimeout: 30_000,
  linkEstablishmentTimeout: 30_000,
};
/** A short run starts sooner without the optimising compiler. */
const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx256m'];

/** Gets Java and the adapter if they are missing. */
export async function installHonoAdapter() {
  await promisify(execFile)('java', ['--version']).catch(() => debianPackages('default-jdk-headless'));
  // hono-legal holds only licence texts, and is not served in every version.
  const artifact = `org.eclipse.hono:hono-adapter-mqtt-vertx:${VERSION}`;
  return { version: VERSION, classpath: await mavenClasspath([artifact], ['org.eclipse.hono:hono-legal']) };
}

/**
 * The command line of an adapter on free loopback ports, whose peers are on loopback too. `settings` are Hono's
 * properties without `hono.`, such as `{ 'mqtt.authenticationRequired': false }`, and replace those made here.
 * @public The benchmark imports it in a way that knip does not follow.
 */
export async function honoAdapterCommand({ networkPort, registryPort, directory, settings = {}, javaOptions = [] }) {
  const { classpath } = await installHonoAdapter();
  const [port, healthPort] = await freePorts(2);
  const peers = (names, peerPort) => names.map((name) => [name, { host: '127.0.0.1', port: peerPort, ...PATIENCE }]);
  const groups = [
    ['app', { maxInstances: 1, startupTimeout: 120 }],
    ['mqtt', { insecurePortEnabled: true, insecurePort: port, insecurePortBindAddress: '127.0.0.1' }],
    // Hono takes 127.0.0.1 to mean "no health server", and then does not start.
    ['healthCheck', { insecurePort: healthPort, insecurePortBindAddress: 'localhost' }],
    ...peers(NETWORK_PEERS, networkPort),
    ...peers(REGISTRY_PEERS, registryPort),
  ];
  const made = groups.flatMap(([group, values]) =>
    Object.entries(values).map(([name, value]) => [`${group}.${name}`, value]),
  );
  const flags = Object.entries({ ...Object.fromEntries(made), ...settings }).map(
    ([name, value]) => `--hono.${name}=${value}`,
  );
  const java = ['java', ...javaOptions, `-Dvertx.cacheDirBase=${directory}/cache`, '-cp', classpath];
  return { command: [...java, MAIN_CLASS, ...flags], port, healthPort };
}

/**
 * Starts an adapter, with the options of `honoAdapterCommand`, and resolves once it has reached all its peers.
 * `stop` ends it as an operator would. It is killed when the test ends.
 */
export async function startHonoAdapter(t, options) {
  const directory = scratchDirectory(t);
  const { command, port, healthPort } = await honoAdapterCommand({ javaOptions: QUICK_START, ...options, directory });
  const program = startProgram(t, command[0], command.slice(1), { cwd: directory, env: { PATH: process.env.PATH } });
  const isReady = () =>
    fetch(`http://localhost:${healthPort}/readiness`).then(
      (response) => response.ok,
      () => false,
    );
  await program.waitFor(isReady);
  return {
    port,
    lines: program.lines,
    async stop() {
      program.kill();
      await program.exited;
    },
  };
}
