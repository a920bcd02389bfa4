import { type ParseArgsOptionsConfig, parseArgs } from 'node:util';
import { fold } from '../config/given.ts';
import { isJvmOption } from '../config/jvm-options.ts';
import { messageOf } from '../hono/failure.ts';
import { printable } from '../util/printable.ts';
import { type CliCommand, type Flags, type FlagValues, type Invocation, UsageError } from './command.ts';

const SETTING = /^--(hono|mooring|spring|quarkus|otel)[._-]/i;

type Given = [flag: string, value: string | undefined];

export function parseInvocation(command: CliCommand, args: readonly string[]): Invocation<Flags> {
  const operandsFrom = args.includes('--') ? args.indexOf('--') : args.length;
  const isSetting = (argument: string, at: number): boolean =>
    command.takesSettings === true && (SETTING.test(argument) || (at < operandsFrom && isJvmOption(argument)));
  const options: ParseArgsOptionsConfig = { json: { type: 'boolean', default: false } };
  for (const [name, { value, repeatable }] of Object.entries(command.flags)) {
    if (repeatable) options[name] = { type: 'string', multiple: true, default: [] };
    else options[name] = value === undefined ? { type: 'boolean', default: false } : { type: 'string' };
  }
  const {
    values,
    positionals,
    tokens = [],
  } = parse(
    args.filter((argument, at) => !isSetting(argument, at)),
    options,
  );
  const settings = args.filter(isSetting);
  requireOneValueEach([
    ...tokens.flatMap((token): Given[] =>
      token.kind === 'option' && !options[token.name]?.multiple ? [[token.rawName, token.value]] : [],
    ),
    ...settings.filter((setting) => !setting.startsWith('-X')).map((setting) => setting.split(/=(.*)/s, 2) as Given),
  ]);
  const replaced = Object.entries(command.flags).map(([name, { replaces }]) => name in values && replaces);
  checkOperands(command.operands?.split(' ').filter((operand) => !replaced.includes(operand)) ?? [], positionals);
  const json = values.json === true;
  return {
    flags: values as FlagValues<Flags>,
    operands: positionals,
    settings,
    json,
    print: (text, data) => console.log(json ? printable(JSON.stringify(data)) : text),
  };
}

function parse(args: string[], options: ParseArgsOptionsConfig): ReturnType<typeof parseArgs> {
  try {
    return parseArgs({ args, options, allowPositionals: true, tokens: true });
  } catch (error) {
    throw new UsageError(messageOf(error).split(/\.\s/)[0]);
  }
}

/** The last value would win without a word. */
function requireOneValueEach(given: readonly Given[]): void {
  const first = new Map<string, string | undefined>();
  for (const [flag, value] of given) {
    if (first.getOrInsert(fold(flag), value) !== value)
      throw new UsageError(`${flag} is given twice, but takes one value`);
  }
}

function checkOperands(expected: readonly string[], given: readonly string[]): void {
  const missing = expected[given.length];
  if (missing?.startsWith('<')) throw new UsageError(`${missing} is missing`);
  if (given.length > expected.length && !expected.at(-1)?.includes('...')) {
    throw new UsageError(`Unexpected argument ${JSON.stringify(given[expected.length])}`);
  }
}
