// What the brokers' launchers share.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const START_TIMEOUT_MS = 180_000;

export const LOGIN = { username: 'mooring', password: 'broker-secret' };
/** Starts quickly and leaves the cores to the test. */
export const SMALL_JVM = [
  ...['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xms64m', '-Xmx512m'],
  ...['-XX:+UnlockDiagnosticVMOptions', '-XX:-BytecodeVerificationRemote', '-XX:-PrintWarnings'],
];

export function privateDirectory(name) {
  return mkdtempSync(join(tmpdir(), `mooring-${name}-`));
}

/** Brokers cannot be asked which port they took, and must get the same ones after a restart. */
export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** A self-signed certificate for 127.0.0.1, as PEM files and as a PKCS#12 store with the login's password. */
export function loopbackCertificate(directory) {
  const [key, cert, store] = ['key.pem', 'cert.pem', 'store.p12'].map((name) => join(directory, name));
  const openssl = (...args) => execFileSync('openssl', args, { stdio: 'pipe' });
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'];
  openssl('req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-keyout', key, '-out', cert, ...subject);
  openssl('pkcs12', '-export', '-inkey', key, '-in', cert, '-out', store, '-passout', `pass:${LOGIN.password}`);
  return { key, cert, store };
}

/** Starts a program and resolves once it has printed `readyText`. It is killed if this process exits first. */
export async function launch(command, args, env, readyText) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const killNow = () => child.kill('SIGKILL');
  process.on('exit', killNow);
  const exited = new Promise((resolve) => child.once('exit', resolve).once('error', resolve));
  void exited.then(() => process.off('exit', killNow));
  const timer = setTimeout(killNow, START_TIMEOUT_MS);
  let output = '';
  await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        output = output.slice(-65_536) + chunk;
        if (output.includes(readyText)) resolve();
      });
    }
    void exited.then((cause) => reject(new Error(`${command} did not start (${cause}):\n${output}`)));
  }).finally(() => clearTimeout(timer));
  return {
    pid: child.pid,
    output: () => output,
    async kill(signal = 'SIGKILL') {
      child.kill(signal);
      await exited;
    },
  };
}

/** The handle of a running broker. `kill` keeps its data and ports for `start`; `stop` removes everything. */
export async function supervise(facts, launchBroker, cleanUp) {
  let running = null;
  const broker = {
    ...facts,
    ...LOGIN,
    get pid() {
      return running.pid;
    },
    output: () => running.output(),
    kill: (signal) => running.kill(signal),
    async start() {
      running = await launchBroker();
    },
    async stop() {
      await running?.kill();
      await cleanUp();
    },
  };
  await broker.start().catch(async (error) => {
    await broker.stop();
    throw error;
  });
  return broker;
}
