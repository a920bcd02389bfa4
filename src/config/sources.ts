// Where settings come from. Strongest first: command line, environment, files, the caller's own defaults.
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';
import { decodeText, readBytes, readUnicode } from './files.ts';
import { parseProperties } from './properties.ts';

export type Variables = Readonly<Record<string, string | undefined>>;

export interface GivenSetting {
  /** As the user spelled it. */
  readonly name: string;
  readonly value: string;
  readonly origin: string;
}

/** By folded name. */
export type GivenSettings = ReadonlyMap<string, GivenSetting>;

export interface Sources {
  /** `--name=value` each. */
  readonly argv?: readonly string[];
  readonly env: Variables;
  /** Weaker than all else. */
  readonly defaults?: Variables;
  /** Opens the plain MQTT port if the settings open none. */
  readonly fallbackPlainPort?: boolean;
}

const LOCATION_NAMES = ['springconfiglocation', 'springconfigadditionallocation', 'quarkusconfiglocations'];
const EXTENSIONS = ['yaml', 'yml', 'properties'];

/** All of Hono's spellings of a name are equal in this form. */
export function fold(name: string): string {
  return name.toLowerCase().replaceAll(/[\s_."-]/g, '');
}

export function activeProfiles(entries: GivenSettings): string[] {
  return (entries.get('springprofilesactive')?.value ?? '').split(',').map((profile) => tidy(profile));
}

/** Drops the blanks and quotes that an env file leaves around a value. */
export function tidy(value: string): string {
  return value
    .trim()
    .replace(/^(["'])(.*)\1$/s, '$2')
    .trim();
}

export function collect({ argv = [], env, defaults = {} }: Sources): GivenSettings {
  const given = byName([...entriesOf(env, 'the environment'), ...argv.map(argumentEntry)]);
  const profiles = activeProfiles(given);
  const fromFiles = configFiles(given, profiles).flatMap((path) => fileEntries(path, profiles, given));
  return byName([...entriesOf(defaults, 'a built-in default'), ...fromFiles, ...given.values()]);
}

/** For a command that reads no other source. */
export function argumentEntries(argv: readonly string[]): GivenSettings {
  return byName(argv.map(argumentEntry));
}

/** Later ones win. An empty value is no value, except that it is how Kafka's host name check is switched off. */
function byName(entries: readonly GivenSetting[]): GivenSettings {
  const counts = ({ name, value }: GivenSetting): boolean =>
    tidy(value) !== '' || fold(name).endsWith('sslendpointidentificationalgorithm');
  return new Map(entries.filter(counts).map((entry) => [fold(entry.name), entry]));
}

function entriesOf(variables: Variables, origin: string): GivenSetting[] {
  return Object.entries(variables).map(([name, value = '']) => ({ name, value: value.replace(/\r$/, ''), origin }));
}

function argumentEntry(argument: string): GivenSetting {
  const [, name, value] = /^--([^=]+)=(.*)$/s.exec(argument) ?? [];
  if (name === undefined || value === undefined) throw new UserError(`Write ${argument} as ${argument}=<value>`);
  return { name, value, origin: 'the command line' };
}

function configFiles(given: GivenSettings, profiles: readonly string[]): string[] {
  const inDirectory = (directory: string): string[] =>
    ['application', ...profiles.map((profile) => `application-${profile}`)]
      .flatMap((stem) => EXTENSIONS.map((extension) => join(directory, `${stem}.${extension}`)))
      .filter((path) => statOf(path)?.isFile());
  const located = LOCATION_NAMES.flatMap((name) => given.get(name) ?? []).flatMap(({ name, value }) =>
    tidy(value)
      .split(',')
      .flatMap((location) => {
        const [, optional, path = ''] = /^\s*(optional:)?(?:file:(?:\/\/(?=\/))?)?(.*?)\s*$/.exec(location) ?? [];
        const found = statOf(path);
        if (found) return found.isDirectory() ? inDirectory(path) : [path];
        if (optional || path === '' || path.startsWith('classpath:')) return [];
        throw new UserError(`${name}: there is no file or directory ${path}`);
      }),
  );
  return [...(given.has('springconfiglocation') ? [] : ['.', 'config'].flatMap(inDirectory)), ...located];
}

function statOf(path: string): ReturnType<typeof statSync> {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

function fileEntries(path: string, profiles: readonly string[], given: GivenSettings): GivenSetting[] {
  const documents = path.endsWith('.properties')
    ? [[...parseProperties(decodeText(readBytes(path)))]]
    : yamlDocuments(path, readUnicode(path));
  const isActive = (pairs: [string, string][]): boolean =>
    pairs
      .filter(([name]) => ['springprofiles', 'springconfigactivateonprofile'].includes(fold(name)))
      .every(([, wanted]) => wanted.split(',').some((profile) => profiles.includes(profile.trim())));
  return documents
    .filter(isActive)
    .flat()
    .filter(([name]) => /^(hono|mooring|quarkushttp|springprofilesactive)/.test(fold(name)))
    .map(([name, value]) => ({ name, value: expand(value, given, `${name} in ${path}`), origin: path }));
}

function yamlDocuments(path: string, text: string): [string, string][][] {
  // Loaded only now: most installations have no file, and every thread's memory counts.
  const { parseAllDocuments } = createRequire(import.meta.url)('yaml') as typeof import('yaml');
  return parseAllDocuments(text, { schema: 'failsafe', merge: true }).map((document) => {
    try {
      if (document.errors[0]) throw document.errors[0];
      const content: unknown = document.toJS() || {};
      if (typeof content !== 'object') throw new Error('it has no lines of the form "name: value"');
      return flatten(content, '');
    } catch (error) {
      // The lines after the first quote the file, which may hold secrets.
      throw new UserError(`${path} is not valid YAML: ${messageOf(error).replace(/:?\n.*/s, '')}`);
    }
  });
}

function flatten(value: unknown, name: string): [string, string][] {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return [[name, String(value ?? '')]];
  return Object.entries(value).flatMap(([key, child]) => flatten(child, name ? `${name}.${key}` : key));
}

/** Fills in `${NAME}` and `${NAME:default}`. */
function expand(value: string, given: GivenSettings, where: string): string {
  return value.replaceAll(/\$\{([\w.-]+)(?::([^}]*))?\}/g, (_match, name: string, fallback: string | undefined) => {
    const found = given.get(fold(name))?.value ?? fallback;
    if (found === undefined) throw new UserError(`${where} needs the variable ${name}, which is not set`);
    return found;
  });
}
