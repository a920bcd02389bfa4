import { readFileSync } from 'node:fs';
import { findPackageJSON } from 'node:module';
import { loginsIn, masking } from '../config/redaction.ts';
import { UserError } from '../util/user-error.ts';
import { CATALOG } from './catalog.ts';
import { type CliCommand, type CommandGroup, UnfinishedError, UsageError } from './command.ts';
import { helpFor } from './help.ts';
import { parseInvocation } from './invocation.ts';

const ABOUT = `Connects MQTT devices to an AMQP 1.0 broker or Kafka, with or without Eclipse Hono. To try it: mooring sandbox
Exit codes: 0 done, 1 failed, 2 wrong command line, 3 a stored command still waits. --version prints the version.`;

/** Runs a command line and resolves to its exit code. */
export async function main(args: readonly string[]): Promise<number> {
  const path = ['mooring'];
  // A reader such as `head` that has had enough is no fault.
  process.stdout.on('error', () => {});
  try {
    await run(args, path);
    return 0;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const isUsage = error instanceof UsageError;
    const given = [...args.map((argument) => argument.replace(/^--?[\w.-]+=/, '')), ...Object.values(process.env)];
    const message = masking(given.flatMap((text = '') => loginsIn(text)))(error.message);
    console.error(`mooring: ${message}${isUsage ? `. See ${path.join(' ')} --help` : ''}`);
    if (error instanceof UnfinishedError) return 3;
    return isUsage ? 2 : 1;
  }
}

/** `path` grows by each command word that is understood. */
async function run(args: readonly string[], path: string[]): Promise<void> {
  if (args[0] === '--version' || args[0] === '-v') return console.log(version());
  const asksForHelp = args[0] === 'help' || args.some((argument) => argument === '--help' || argument === '-h');
  const rest = args.slice(args[0] === 'help' ? 1 : 0);
  const load = CATALOG.get(rest[0] ?? '');
  let current = load ? (await load()).default : await everything();
  if (load) path.push(rest.shift() as string);
  if ('commands' in current && Object.hasOwn(current.commands, rest[0] ?? '')) {
    path.push(rest[0] as string);
    current = current.commands[rest.shift() as string] as CliCommand;
  }
  if (asksForHelp || args.length === 0) return console.log(helpFor(path.join(' '), current));
  if ('commands' in current)
    throw new UsageError(rest[0] ? `Unknown command ${JSON.stringify(rest[0])}` : 'A command is missing');
  await current.run(parseInvocation(current, rest));
}

async function everything(): Promise<CommandGroup> {
  const loaded = await Promise.all(Array.from(CATALOG, async ([name, load]) => [name, (await load()).default]));
  return { help: ABOUT, commands: Object.fromEntries(loaded) };
}

function version(): string {
  return JSON.parse(readFileSync(findPackageJSON(import.meta.url) as string, 'utf8')).version;
}
