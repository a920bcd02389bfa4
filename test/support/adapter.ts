import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { scratchDirectory } from './scratch-directory.ts';
import { until } from './until.ts';

const START_TIMEOUT_MS = 60_000;
/** For `npm run test:fallback`. */
const PRELOAD = process.env.MOORING_TEST_FALLBACK ? [`--import=${import.meta.resolve('./without-internals.ts')}`] : [];

/** Stands in for a test's `t` where a whole file shares something. Call `close` in `test.after.always`. */
export function fileScope() {
  const cleanUps = [];
  return {
    teardown: (cleanUp) => cleanUps.unshift(cleanUp),
    async close() {
      for (const cleanUp of cleanUps) await cleanUp();
    },
  };
}

/** Settings for one AMQP peer, with time to spare for a busy machine. */
export function peerSettings(name, port, more = {}) {
  const patient = { REQUEST_TIMEOUT: 20_000, SEND_MESSAGE_TIMEOUT: 20_000, LINK_ESTABLISHMENT_TIMEOUT: 20_000 };
  const all = { HOST: '127.0.0.1', PORT: port, CONNECT_TIMEOUT: 20_000, RECONNECT_MAX_DELAY: 200, ...patient, ...more };
  return Object.fromEntries(Object.entries(all).map(([suffix, value]) => [`HONO_${name}_${suffix}`, value]));
}

export function registrySettings(port, more) {
  return Object.assign({}, ...['TENANT', 'REGISTRATION', 'CREDENTIALS'].map((name) => peerSettings(name, port, more)));
}

/**
 * Runs the built `mooring serve` with two shards on free ports. A setting that is undefined is left out. `node` is the
 * command line that starts Node, `ipc` opens a channel to the `child`, and `program` is another built checkout to run.
 */
export async function startAdapter(t, settings, { awaitReady = true, node = [process.execPath], ipc, program } = {}) {
  const env = {
    PATH: process.env.PATH,
    HONO_MQTT_INSECURE_PORT: 0,
    HONO_HEALTHCHECK_INSECUREPORT: 0,
    HONO_MQTT_COMMAND_ACK_TIMEOUT: 20_000,
    HONO_APP_STARTUP_TIMEOUT: START_TIMEOUT_MS / 1000,
    MOORING_DATA_DIR: scratchDirectory(t),
    MOORING_LOG_FORMAT: 'json',
    MOORING_TRUST_LOOPBACK: true,
    MOORING_SHARDS: 2,
    MOORING_DRAIN_TIME: 0,
    ...settings,
  };
  const command = join(program ?? join(import.meta.dirname, '../..'), 'bin/mooring.js');
  const stdio = ['ignore', 'pipe', 'inherit', ipc ? 'ipc' : 'ignore'];
  const child = spawn(node[0], [...node.slice(1), ...PRELOAD, command, 'serve'], { env, stdio });
  const exited = once(child, 'close');
  /** Resolves to the exit code. */
  async function stop(signal = 'SIGTERM') {
    child.kill(signal);
    return (await exited)[0];
  }
  t.teardown(() => stop('SIGKILL'));

  const log = [];
  createInterface({ input: child.stdout }).on('line', (line) => log.push(JSON.parse(line)));
  const logged = (fields) =>
    until(() => {
      const found = log.find((line) => Object.entries(fields).every(([name, value]) => line[name] === value));
      if (!found && child.exitCode !== null) throw new Error(`the adapter exited with ${child.exitCode}`);
      return found;
    }, START_TIMEOUT_MS);
  const { mqtt, mqtts, ws, wss, health } = await logged({ msg: 'listening' });
  const get = (path) => fetch(`http://127.0.0.1:${health}${path}`);
  const ready = () => until(async () => (await get('/readiness')).ok, START_TIMEOUT_MS);
  if (awaitReady) await ready();

  /** The sum of the series that have these labels. */
  async function metric(name, labels = {}) {
    const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
    const lines = (await (await get('/prometheus')).text()).split('\n');
    const found = lines.filter((line) => line.startsWith(`${name}{`) && wanted.every((pair) => line.includes(pair)));
    return found.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }
  return { ports: { mqtt, mqtts, ws, wss, health }, pid: child.pid, child, log, logged, get, ready, metric, stop };
}
