import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { scratchDirectory } from '../../support/scratch-directory.ts';
import { until } from '../../support/until.ts';

const MOORING = join(import.meta.dirname, '../../../bin/mooring.js');
const PATIENCE_MS = 120_000;

/** Starts a program that is killed when the test ends. `lines` is all that it has printed, and `log` the JSON in it. */
export function startProgram(t, command, args, options = {}) {
  const child = spawn(command, args, options);
  const exited = once(child, 'close').then(([code, signal]) => code ?? signal);
  const [lines, log] = [[], []];
  const taken = new WeakSet();
  t.teardown(() => child.kill('SIGKILL') && exited);
  for (const stream of [child.stdout, child.stderr]) {
    createInterface(stream).on('line', (line) => {
      lines.push(line);
      if (/^\{".*\}$/.test(line)) log.push(JSON.parse(line));
    });
  }
  const waitFor = (condition) =>
    until(condition, PATIENCE_MS).catch((cause) => {
      throw new Error(`${cause.message}\nThe last output of ${command}:\n${lines.slice(-20).join('\n')}`);
    });
  return {
    lines,
    log,
    kill: (signal) => child.kill(signal),
    /** Resolves with the exit code, or the signal. */
    exited,
    waitFor,
    tell: (json) => child.stdin.write(`${JSON.stringify(json)}\n`),
    /** Waits for the oldest JSON line that has these fields and that no earlier call has taken. */
    next: (fields) =>
      waitFor(() => {
        const fits = (line) => !taken.has(line) && Object.keys(fields).every((name) => line[name] === fields[name]);
        const line = log.find(fits);
        return line && taken.add(line) && line;
      }),
  };
}

/** `mooring sandbox` on free ports, with time to spare for a busy machine. Resolves with `{ports, dataDirectory}`. */
export function startSandbox(t, settings) {
  const ports = ['mqtt', 'mqtts', 'amqp', 'registry', 'http', 'health'].flatMap((name) => [`--${name}-port`, '0']);
  const patient = ['MESSAGING', 'TENANT', 'REGISTRATION', 'CREDENTIALS', 'DEVICECONNECTION'].flatMap((peer) =>
    ['REQUEST', 'LINK_ESTABLISHMENT', 'SEND_MESSAGE'].map((what) => [`HONO_${peer}_${what}_TIMEOUT`, '20s']),
  );
  const env = { ...Object.fromEntries(patient), HONO_MQTT_COMMAND_ACK_TIMEOUT: '20s', ...settings };
  const args = [MOORING, 'sandbox', '--json', '--quiet', '--data-dir', scratchDirectory(t), ...ports];
  return startProgram(t, process.execPath, args, { env }).next({ msg: 'sandbox ready' });
}
