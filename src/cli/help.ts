import type { CliCommand, CommandGroup, Flags } from './command.ts';

const COMMON_FLAGS: Flags = { json: { help: 'Print results as lines of JSON' }, help: { help: 'Show this help' } };

export function table(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

function summaryOf({ help }: CliCommand | CommandGroup): string {
  return help.split('\n')[0] as string;
}

export function helpFor(path: string, command: CliCommand | CommandGroup): string {
  if ('commands' in command) {
    const rows = Object.entries(command.commands).map(([name, entry]) => [name, summaryOf(entry)] as const);
    return `Usage: ${path} <command>\n\n${command.help}\n\nCommands:\n${table(rows)}\n\n${path} <command> --help tells more.`;
  }
  const rows = Object.entries({ ...command.flags, ...COMMON_FLAGS }).map(
    ([name, { value, help }]) => [`--${name} ${value ?? ''}`.trimEnd(), help] as const,
  );
  const usage = [path, command.operands, '[options]', command.takesSettings && '[--hono.<setting>=<value> ...]'];
  return `Usage: ${usage.filter(Boolean).join(' ')}\n\n${command.help}\n\nOptions:\n${table(rows)}`;
}
