// What ecosystem.config.js does within the `pm2` command, which reads it synchronously.
import { execFileSync, spawnSync } from 'node:child_process';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { ReloadTrial } from './reload-trial.ts';

/** The commands that replace a running process by one with the file's settings. */
const REPLACING = /^(reload|restart|start|startOr(Reload|Restart|GracefulReload))$/;

type Variables = Readonly<Record<string, string | undefined>>;

interface App {
  readonly name: string;
  readonly args: string | readonly string[];
  readonly node_args?: string | readonly string[];
  readonly cwd?: string;
  readonly listen_timeout: number;
  readonly env?: Variables;
  readonly [environment: `env_${string}`]: Variables | undefined;
}

/** An entry of `pm2 jlist`. */
interface Pm2Process {
  readonly name: string;
  readonly pm2_env: {
    readonly status: string;
    readonly pm_exec_path: string;
    readonly node_args?: readonly string[];
    readonly pm_cwd: string;
    readonly env: Variables;
    readonly NODE_APP_INSTANCE: number;
    readonly axm_options?: { readonly addresses?: readonly string[] };
  };
}

/** PM2 itself ignores `-i` when it is given a file. */
export function instancesFromCommandLine(): string | undefined {
  return optionValue('-i') ?? optionValue('--instances');
}

/**
 * Tries the new process first, and throws if it fails. The old one then keeps its devices, which it would not if the
 * new one had to fall back on its settings.
 */
export function requireReplaceable(app: App): void {
  const [node, pm2 = '', ...args] = process.argv as [string, ...string[]];
  if (basename(pm2) !== 'pm2' || !args.some((argument) => REPLACING.test(argument))) return;
  const running = processes(node, pm2).filter(({ name, pm2_env }) => name === app.name && pm2_env.status === 'online');
  for (const { pm2_env: old } of running) {
    const trial: ReloadTrial = {
      args: [...wordsOf(app.node_args ?? old.node_args), old.pm_exec_path, ...wordsOf(app.args)],
      cwd: app.cwd ?? old.pm_cwd,
      // PM2 keeps the variables that a process has, and adds to them.
      env: {
        ...old.env,
        ...process.env,
        ...app.env,
        ...app[`env_${optionValue('--env')}`],
        NODE_APP_INSTANCE: String(old.NODE_APP_INSTANCE),
        // A trial neither falls back on earlier settings nor leaves its own.
        pm_pid_path: undefined,
      },
      heldAddresses: old.axm_options?.addresses,
      timeoutMs: app.listen_timeout,
    };
    const script = fileURLToPath(import.meta.resolve('./reload-trial.js'));
    const { status } = spawnSync(node, [script], {
      input: JSON.stringify(trial),
      stdio: ['pipe', 'inherit', 'inherit'],
    });
    if (status === 0) continue;
    const message = `${app.name} would not start with these settings. The running process was left alone.`;
    // PM2 prints the stack.
    throw Object.assign(new Error(message), { stack: message });
  }
}

function wordsOf(args: string | readonly string[] = []): readonly string[] {
  return typeof args === 'string' ? (args.match(/\S+/g) ?? []) : args;
}

function processes(node: string, pm2: string): Pm2Process[] {
  const output = execFileSync(node, [pm2, 'jlist'], { encoding: 'utf8', maxBuffer: 2 ** 28 });
  // Notices may come before the list.
  return JSON.parse(output.trimEnd().split('\n').at(-1) as string);
}

function optionValue(option: string): string | undefined {
  const args = process.argv.flatMap((argument) => argument.split(/(?<=^--\w+)=|(?<=^-i)(?=.)/));
  return args.includes(option) ? args[args.indexOf(option) + 1] : undefined;
}
