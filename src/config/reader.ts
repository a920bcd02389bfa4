import { UserError } from '../util/user-error.ts';
import { loginsIn, masking, withoutQuery } from './redaction.ts';
import { fullName, type Section, type Setting } from './setting.ts';
import { fold, type GivenSetting, type GivenSettings, tidy } from './sources.ts';

type ValueOf<Of> =
  Of extends Setting<infer Value> ? (Of extends { default: string } ? Value : Value | undefined) : never;

/** Reads one section's settings. With several prefixes, the first that has a value wins. */
export class Reader<Settings extends Section> {
  readonly #entries: GivenSettings;
  readonly #section: Settings;
  readonly #prefixes: readonly string[];

  constructor(entries: GivenSettings, section: Settings, ...prefixes: string[]) {
    this.#entries = entries;
    this.#section = section;
    this.#prefixes = prefixes;
  }

  has(key: keyof Settings & string): boolean {
    return this.#entry(key) !== undefined;
  }

  /** As the user spelled it, if they did. */
  nameOf(key: keyof Settings & string): string {
    return this.#entry(key)?.name ?? fullName(this.#prefixes[0] ?? '', key);
  }

  get<Key extends keyof Settings & string>(key: Key): ValueOf<Settings[Key]> {
    const { type, secret, default: fallback } = this.#section[key] as Setting;
    const entry = this.#entry(key);
    // Blanks and quotes may be part of a password.
    const text = entry === undefined ? fallback : secret ? entry.value : tidy(entry.value);
    const value = text === undefined ? undefined : type.parse(text);
    if (entry !== undefined && value === undefined) {
      const given = tidy(entry.value);
      const shown = withoutQuery(entry.name, masking(loginsIn(given))(given));
      throw new UserError(
        `${entry.name} (from ${entry.origin}) must be ${type.expected}, not ${JSON.stringify(shown)}`,
      );
    }
    return value as ValueOf<Settings[Key]>;
  }

  #entry(key: string): GivenSetting | undefined {
    const suffixes = [key, ...(this.#section[key]?.aliases ?? [])];
    const names = this.#prefixes.flatMap((prefix) => suffixes.map((suffix) => fold(prefix + suffix)));
    return names.map((name) => this.#entries.get(name)).find(Boolean);
  }
}
