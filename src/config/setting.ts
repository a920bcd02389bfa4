// What a declaration in schema.ts is, and how one is read.
import { UserError } from '../util/user-error.ts';
import { fold, type GivenSetting, type GivenSettings, tidy } from './given.ts';
import { loginsIn, masking, withoutQuery } from './redaction.ts';
import { text, type ValueType } from './value-types.ts';

/** `Value` includes `undefined` if there is no default. */
export interface Setting<Value = unknown> {
  /** The first is shown, and wins over the others. */
  readonly names: readonly string[];
  readonly type: ValueType<Value>;
  readonly default?: string;
  readonly secret?: true;
}

export type Section = Readonly<Record<string, Setting>>;

export type ValuesOf<Of extends Section> = {
  readonly [Key in keyof Of]: Of[Key] extends Setting<infer Value> ? Value : never;
};

type Names = string | readonly string[];

export function setting<Value>(names: Names, type: ValueType<Value>): Setting<Value | undefined>;
export function setting<Value>(names: Names, type: ValueType<Value>, fallback: string): Setting<Value>;
export function setting(names: Names, type: ValueType<unknown>, fallback?: string): Setting {
  return { names: [names].flat(), type, default: fallback };
}

export const secret = (names: Names): Setting<string | undefined> => ({ ...setting(names, text), secret: true });

export type Warn = (message: string) => void;

export class Reader {
  readonly entries: GivenSettings;
  readonly warn: Warn;
  readonly #prefixes: readonly string[];

  constructor(entries: GivenSettings, warn: Warn = () => {}, prefixes: readonly string[] = ['']) {
    this.entries = entries;
    this.warn = warn;
    this.#prefixes = prefixes;
  }

  /** For a section whose names follow a prefix. Of several prefixes, the first that has a value wins. */
  under(...prefixes: string[]): Reader {
    return new Reader(
      this.entries,
      this.warn,
      prefixes.map((prefix) => `${prefix}_`),
    );
  }

  has(setting: Setting): boolean {
    return this.#entry(setting) !== undefined;
  }

  /** As the user spelled it, if they did. */
  nameOf(setting: Setting): string {
    return this.#entry(setting)?.name ?? `${this.#prefixes[0]}${setting.names[0]}`;
  }

  all<Of extends Section>(section: Of): ValuesOf<Of> {
    return Object.fromEntries(Object.entries(section).map(([key, one]) => [key, this.get(one)])) as ValuesOf<Of>;
  }

  get<Value>(setting: Setting<Value>): Value {
    const fallback = setting.default === undefined ? undefined : setting.type.parse(setting.default);
    return (this.given(setting) ?? fallback) as Value;
  }

  /** Without its default. */
  given<Value>(setting: Setting<Value>): Value | undefined {
    const entry = this.#entry(setting);
    if (entry === undefined) return undefined;
    const written = tidy(entry.value);
    // Blanks and quotes may be part of a password.
    const value = setting.type.parse(setting.secret ? entry.value : written);
    if (value !== undefined) return value;
    const shown = JSON.stringify(withoutQuery(entry.name, masking(loginsIn(written))(written)));
    throw new UserError(`${entry.name} (from ${entry.origin}) must be ${setting.type.expected}, not ${shown}`);
  }

  #entry({ names }: Setting): GivenSetting | undefined {
    return this.#prefixes.flatMap((prefix) => names.map((name) => this.entries.get(fold(prefix + name)))).find(Boolean);
  }
}
