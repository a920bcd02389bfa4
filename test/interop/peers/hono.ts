// Eclipse Hono's own Java artifacts, from Maven Central. Those of 1.1 could not be had, so 1.0.3 stands in.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { SignJWT } from 'jose';
import rhea from 'rhea';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { freePorts } from './broker-process.ts';
import { debianPackages, mavenArtifact } from './install.ts';
import { mavenClasspath } from './maven-classpath.ts';
import { startProgram } from './program.ts';

const SHARED_SECRET = 'known to the registry and to its authentication server';

/** Runs Java with one of Hono's artifacts. `logger` names an SLF4J provider that is to win over the artifact's own. */
export async function startJava(t, [artifact, version, logger], ...args) {
  await promisify(execFile)('javac', ['--version']).catch(() => debianPackages('default-jdk-headless'));
  // hono-legal holds only licence texts, and is not served in every version.
  const classpath = await mavenClasspath([`org.eclipse.hono:${artifact}:${version}`], ['org.eclipse.hono:hono-legal']);
  const jars = logger ? [await mavenArtifact(logger), classpath] : [classpath];
  const options = ['-XX:TieredStopAtLevel=1', '-Xmx256m', `-Dvertx.cacheDirBase=${scratchDirectory(t)}/cache`];
  return startProgram(t, 'java', [...options, '-cp', jars.join(delimiter), ...args]);
}

export function startHonoApplication(t, library, source, port) {
  return startJava(t, library, join(import.meta.dirname, source), `${port}`);
}

/** Hono's registry has its clients' logins checked by another service. This one lets everybody do everything. */
async function startAuthenticationServer(t) {
  const token = await new SignJWT({ 'r:*': 'RW', 'o:*:*': 'E' })
    .setProtectedHeader({ alg: 'HS256' })
    .setSubject('adapter')
    .setExpirationTime('1h')
    .sign(Buffer.from(SHARED_SECRET));
  const container = rhea.create_container();
  container.sasl_server_mechanisms.enable_plain(() => true);
  container.on('disconnected', () => {});
  container.on('sender_open', ({ sender }) => {
    sender.set_source(sender.source);
    // In this tick, rhea would write the transfer before its attach.
    setImmediate(() => sender.send({ application_properties: { type: 'amqp:jwt' }, body: token }));
  });
  const server = container.listen({ host: '127.0.0.1', port: 0 });
  t.teardown(() => server.close());
  await once(server, 'listening');
  return server.address().port;
}

/** Hono's file-based registry. `files` has the JSON of each service's file. Resolves with the AMQP port. */
export async function startHonoRegistry(t, files) {
  const [amqp, http, health] = await freePorts(3);
  const settings = {
    'app.maxInstances': 1,
    'app.startupTimeout': 120,
    'healthCheck.insecurePort': health,
    // Hono takes 127.0.0.1 to mean "no health server", and then does not start.
    'healthCheck.insecurePortBindAddress': 'localhost',
    'auth.host': '127.0.0.1',
    'auth.port': await startAuthenticationServer(t),
    'auth.validation.sharedSecret': SHARED_SECRET,
    'registry.amqp.insecurePort': amqp,
    'registry.rest.insecurePort': http,
  };
  for (const [service, json] of Object.entries(files)) {
    const path = join(scratchDirectory(t), `${service}.json`);
    writeFileSync(path, JSON.stringify(json));
    settings[`${service}.svc.filename`] = path;
  }
  const args = Object.entries(settings).map(([name, value]) => `--hono.${name}=${value}`);
  const main = 'org.eclipse.hono.deviceregistry.Application';
  const registry = await startJava(t, ['hono-service-device-registry', '1.0.3'], main, ...args);
  // Its health server starts last.
  await registry.waitFor(() => fetch(`http://127.0.0.1:${health}/liveness`).catch(() => false));
  return amqp;
}
