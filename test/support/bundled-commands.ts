import { runMooring } from './run-mooring.ts';
import { scratchDirectory } from './scratch-directory.ts';
import { until } from './until.ts';

const PORTS = { sandbox: ['mqtt', 'mqtts', 'amqp', 'registry', 'http', 'health'], registry: ['amqp', 'http'] };

/** `args`, after a free port for each that they do not name. */
export function freePortFlags(command, args = []) {
  const unnamed = PORTS[command].map((name) => `--${name}-port`).filter((flag) => !args.includes(flag));
  return [...unnamed.flatMap((flag) => [flag, '0']), ...args];
}

/** The built command, with a home folder of its own, so that every run finds the same data without a flag. */
export function newcomer(t) {
  const home = scratchDirectory(t);

  function start(args, settings = {}) {
    const patient = { HONO_APP_STARTUP_TIMEOUT: '60', HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: '20s' };
    const env = { HOME: home, MOORING_DATA_DIR: undefined, ...patient, ...settings };
    const { child, output, ended } = runMooring(t, args, env);
    const exited = ended.then((result) => ({ ...result, stdout: result.stdout.trimEnd() }));
    const stop = (signal = 'SIGTERM') => {
      child.kill(signal);
      return exited;
    };
    t.teardown(() => stop('SIGKILL'));
    const printed = (pattern) =>
      until(() => {
        const found = output.stdout
          .split('\n')
          .slice(0, -1)
          .find((line) => pattern.test(line));
        if (!found && child.exitCode !== null) throw new Error(`exited with ${child.exitCode}: ${output.stderr}`);
        return found;
      }, 60_000);
    return { child, exited, printed, stop };
  }

  /** Resolves when the sandbox or the registry is ready, with what it then printed. */
  async function serve(command, args = [], settings = {}) {
    const running = start([command, '--json', ...freePortFlags(command, args)], settings);
    return { ...running, ...JSON.parse(await running.printed(new RegExp(`"${command} ready"`))) };
  }

  return { home, start, serve, run: (...args) => start(args).exited };
}
