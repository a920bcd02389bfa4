export type Variables = Readonly<Record<string, string | undefined>>;

export interface GivenSetting {
  /** As the user spelled it, without a profile. */
  readonly name: string;
  readonly value: string;
  readonly origin: string;
  /** Why its line is unclear. Files also hold other programs' names, so this counts only if the value is used. */
  readonly fault?: string;
  /** What expressions have put into the value, at any depth. */
  readonly inserted?: readonly GivenSetting[];
}

/** By folded name. */
export type GivenSettings = ReadonlyMap<string, GivenSetting>;

/** The properties of one file, of the environment, or of one list of arguments. */
export interface Source {
  readonly isFile: boolean;
  /** Later ones win. */
  readonly entries: readonly GivenSetting[];
}

/** All of Hono's spellings of a name are equal in this form. */
export function fold(name: string): string {
  return name.toLowerCase().replaceAll(/[\s\p{Cf}_."-]/gu, '');
}

/** Drops the blanks and quotes that an env file leaves around a value. */
export function tidy(value: string): string {
  return value
    .trim()
    .replace(/^(["'])(.*)\1$/s, '$2')
    .trim();
}

/** For a name that no schema describes. */
export function looksSecret(name: string): boolean {
  return /password|secret|jaas|(key|pass|passwd|passphrase|pwd?|token|headers)$/.test(fold(name));
}
