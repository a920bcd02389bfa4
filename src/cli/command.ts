import { duration } from '../config/value-types.ts';
import { UserError } from '../util/user-error.ts';

export interface Flag {
  /** Names the flag's value in the help, as in `<url>`. A flag without one is a switch. */
  readonly value?: string;
  readonly repeatable?: boolean;
  /** The operand that is left out if this flag is given. */
  readonly replaces?: string;
  readonly help: string;
}

export type Flags = Readonly<Record<string, Flag>>;

export type FlagValues<Declared extends Flags> = {
  readonly [Name in keyof Declared]: Declared[Name] extends { repeatable: true }
    ? string[]
    : Declared[Name] extends { value: string }
      ? string | undefined
      : boolean;
};

export interface Invocation<Declared extends Flags> {
  readonly flags: FlagValues<Declared>;
  /** As many as `operands` allows. */
  readonly operands: readonly string[];
  /** The `--hono.x.y=value` arguments and the options for Java, for a command that `takesSettings`. */
  readonly settings: readonly string[];
  readonly json: boolean;
  /** Prints one result: `data` as a line of JSON under --json, else `text`. */
  print(text: string, data: unknown): void;
}

export interface CliCommand<Declared extends Flags = Flags> {
  /** As in the help: `<tenant> [device]`. A last one that ends in `...` may repeat. */
  readonly operands?: string;
  /** Its first line is the summary. */
  readonly help: string;
  readonly flags: Declared;
  readonly takesSettings?: boolean;
  /** Resolves when the command is done. A `UserError` is shown as one line, with exit code 1. */
  run(invocation: Invocation<Declared>): Promise<void> | void;
}

/** A word that needs a second one, as in `mooring tenant add`. */
export interface CommandGroup {
  readonly help: string;
  readonly commands: Readonly<Record<string, CliCommand>>;
}

export function defineCommand<const Declared extends Flags>(command: CliCommand<Declared>): CliCommand {
  return command as unknown as CliCommand;
}

/** The command line itself is wrong. Exit code 2. */
export class UsageError extends UserError {}

/** Nothing has failed, but the result is not known yet. Exit code 3. */
export class UnfinishedError extends UserError {}

export function wholeNumber(flag: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new UsageError(`--${flag} must be a whole number from ${min} to ${max}, not ${JSON.stringify(text)}`);
}

/** A bare number is seconds. */
export function secondsOf(flag: string, text: string, min: number, max: number): number {
  const ms = duration('s', min * 1000, max * 1000).parse(text);
  if (ms !== undefined && ms % 1000 === 0) return ms / 1000;
  const expected = `a whole number from ${min} to ${max} (seconds), or a duration such as 90s, 10m or 2h`;
  throw new UsageError(`--${flag} must be ${expected}, not ${JSON.stringify(text)}`);
}
