// Eclipse Hono's own Java artifacts, from Maven Central. Those of 1.1 could not be had, so 1.0.3 stands in.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { SignJWT } from 'jose';
import rhea from 'rhea';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { freePorts } from './broker-process.ts';
import { debianPackages } from './install.ts';
import { startProgram } from './program.ts';

const SHARED_SECRET = 'known to the registry and to its authentication server';
const run = promisify(execFile);

/** Maven keeps what it fetches, so only the first call is slow. */
async function classpathOf(t, artifact, version) {
  await run('mvn', ['--version']).catch(() => debianPackages('maven'));
  await run('javac', ['--version']).catch(() => debianPackages('default-jdk-headless'));
  const cwd = scratchDirectory(t);
  const named = (id) => `<groupId>org.eclipse.hono</groupId><artifactId>${id}</artifactId>`;
  // hono-legal holds only licence texts, and is not served in every version.
  writeFileSync(
    join(cwd, 'pom.xml'),
    `<project><modelVersion>4.0.0</modelVersion><groupId>peer</groupId><artifactId>peer</artifactId><version>1</version>
      <dependencies><dependency>${named(artifact)}<version>${version}</version>
        <exclusions><exclusion>${named('hono-legal')}</exclusion></exclusions>
      </dependency></dependencies></project>`,
  );
  await run('mvn', ['-B', '-q', 'dependency:build-classpath', '-Dmdep.outputFile=classpath'], { cwd }).catch(
    (error) => {
      throw new Error(`The peer ${artifact} ${version} is missing and could not be installed: ${error.stdout}`);
    },
  );
  return readFileSync(join(cwd, 'classpath'), 'utf8');
}

async function startJava(t, [artifact, version], ...args) {
  const options = ['-XX:TieredStopAtLevel=1', '-Xmx256m', `-Dvertx.cacheDirBase=${scratchDirectory(t)}/cache`];
  return startProgram(t, 'java', [...options, '-cp', await classpathOf(t, artifact, version), ...args]);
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
