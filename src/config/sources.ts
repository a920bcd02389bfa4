// Where settings come from, and which source beats which.
import { findPackageJSON } from 'node:module';
import { join } from 'node:path';
import { UserError } from '../util/user-error.ts';
import { readDotEnv } from './dot-env.ts';
import { Values } from './expressions.ts';
import { fold, type GivenSetting, type GivenSettings, type Source, tidy, type Variables } from './given.ts';
import { isJvmOption, jvmVariableSources, systemProperties } from './jvm-options.ts';
import { findFiles, isFile, readFile } from './settings-files.ts';

export { fold, type GivenSetting, type GivenSettings, type Variables };

export interface Sources {
  /** Each is `--name=value` or an option for Java. */
  readonly argv?: readonly string[];
  /** `.env` counts as part of `process.env`, so it is read only with that. */
  readonly env: Variables;
  /** Weaker than all else. */
  readonly defaults?: Variables;
  /** Opens the plain MQTT port if the settings open none. */
  readonly fallbackPlainPort?: boolean;
}

/** Any other property is only there for expressions to use. */
const SETTING_NAME =
  /^(hono|mooring|otel|springprofilesactive|quarkus(http|otel|opentelemetry|applicationname|log.*level$))/;
const DEFAULT_PROFILES = ['prod'];

export function collect({ argv = [], env, defaults = {} }: Sources): GivenSettings {
  const direct = [
    ...(env === process.env ? readDotEnv() : []),
    variableSource(env, 'the environment'),
    ...jvmVariableSources(env),
    ...argumentSources(argv),
  ];
  const given = new Values(direct);
  const springProfiles = listOf(given.get('springprofilesactive'));
  // A location may be a pipe, which can be read only once.
  const read = new Map<string, Source>();
  const withFiles = (locations: Values, profiles: readonly string[]): Source[] => [
    ...[...imageDefaults(), ...findFiles(locations, profiles)].map((path) =>
      read.getOrInsertComputed(path, () => readFile(path, springProfiles)),
    ),
    ...direct,
  ];

  const named = listOf(new Values(withFiles(given, springProfiles)).get('quarkusprofile'));
  const profiles = named.length > 0 ? named : DEFAULT_PROFILES;
  const selected = (sources: readonly Source[]): Values => new Values(sources.map((one) => inProfiles(one, profiles)));
  // Spring has no default profile, so its users' application-prod.yml waits until they ask for it.
  const isForSpring = given.foldedNames.some((name) => /^spring(profiles|config)/.test(name) && given.get(name));
  const values = selected(withFiles(selected(direct), [...springProfiles, ...(isForSpring ? named : profiles)]));
  const builtIn = variableSource(defaults, 'a built-in default').entries.filter(({ value }) => value !== '');
  return new Map([...builtIn.map((entry) => [fold(entry.name), entry] as const), ...settingsIn(values)]);
}

/** For a command that reads no other source. */
export function argumentEntries(argv: readonly string[]): GivenSettings {
  return settingsIn(new Values(argumentSources(argv)));
}

export function activeProfiles(entries: GivenSettings): string[] {
  return listOf(entries.get('springprofilesactive'));
}

function settingsIn(values: Values): GivenSettings {
  const entries = values.foldedNames
    .filter((name) => SETTING_NAME.test(name))
    .flatMap((name) => values.get(name) ?? []);
  return new Map(entries.map((entry) => [fold(entry.name), entry]));
}

function listOf(entry: GivenSetting | undefined): string[] {
  return tidy(entry?.value ?? '')
    .split(',')
    .flatMap((item) => tidy(item) || []);
}

/** The container image puts this file into the package. */
function imageDefaults(): string[] {
  return [join(findPackageJSON(import.meta.url) as string, '..', 'image.properties')].filter(isFile);
}

function variableSource(variables: Variables, origin: string): Source {
  const entries = Object.entries(variables).map(([name, value = '']) => ({
    name,
    value: value.replace(/\r$/, ''),
    origin,
  }));
  return { isFile: false, entries };
}

function argumentSources(argv: readonly string[]): Source[] {
  const origin = 'the command line';
  const entries = argv
    .filter((argument) => !isJvmOption(argument))
    .map((argument) => {
      const [, name, value] = /^--([^=]+)=(.*)$/s.exec(argument) ?? [];
      if (name === undefined || value === undefined) throw new UserError(`Write ${argument} as ${argument}=<value>`);
      return { name, value, origin };
    });
  return [systemProperties(argv, origin), { isFile: false, entries }];
}

/** Within one source, `%prod.name` or `_PROD_NAME` beats the plain name, and a later profile an earlier one. */
function inProfiles(source: Source, profiles: readonly string[]): Source {
  const ofProfiles = profiles.flatMap((profile) =>
    source.entries.flatMap((entry) => {
      const name = nameInProfile(entry.name, profile);
      return name === undefined ? [] : [{ ...entry, name, origin: `${entry.origin}, profile ${profile}` }];
    }),
  );
  return { ...source, entries: [...source.entries, ...ofProfiles] };
}

function nameInProfile(name: string, profile: string): string | undefined {
  const [, wanted, rest] = /^%([^.]+)\.(.+)$/.exec(name) ?? [];
  if (wanted?.split(',').some((one) => one.trim() === profile)) return rest;
  const prefix = `_${profile.replaceAll(/\W/g, '_')}_`.toUpperCase();
  return name.toUpperCase().startsWith(prefix) ? name.slice(prefix.length) : undefined;
}
