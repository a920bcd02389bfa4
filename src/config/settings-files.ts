// Finds and parses the files that hold settings.
import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname, join } from 'node:path';
import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';
import type { Values } from './expressions.ts';
import { fold, type GivenSetting, type Source, tidy } from './given.ts';
import { parseProperties } from './properties.ts';
import { lineAt, readText } from './text.ts';

type Pairs = [name: string, value: string][];

const LOCATION_NAMES = ['springconfiglocation', 'springconfigadditionallocation', 'quarkusconfiglocations'];
const EXTENSIONS = ['yaml', 'yml', 'properties'];
/** From a web page, in an indentation or after a key. YAML takes it for a letter, and so nests the names otherwise. */
const NO_BREAK_SPACE = /^ *(?:[\w.-]+:)?\u00a0/m;

/** Weakest first. */
export function findFiles(given: Values, profiles: readonly string[]): string[] {
  const inDirectory = (directory: string): string[] =>
    ['application', ...profiles.map((profile) => `application-${profile}`)]
      .flatMap((stem) => EXTENSIONS.map((extension) => join(directory, `${stem}.${extension}`)))
      .filter(isFile);
  const besides = (path: string): string[] =>
    profiles.map((profile) => `${path.slice(0, path.length - extname(path).length)}-${profile}${extname(path)}`);
  const located = LOCATION_NAMES.flatMap((name) => given.get(name) ?? []).flatMap(({ name, value }) =>
    tidy(value)
      .split(',')
      .flatMap((location) => {
        const [, optional, path = ''] = /^\s*(optional:)?(?:file:(?:\/\/(?=\/))?)?(.*?)\s*$/.exec(location) ?? [];
        const found = statOf(path);
        if (found?.isDirectory()) return inDirectory(path);
        if (found) return [path, ...(fold(name).startsWith('quarkus') ? besides(path).filter(isFile) : [])];
        if (optional || path === '' || path.startsWith('classpath:')) return [];
        throw new UserError(`${name}: there is no file or directory ${path}`);
      }),
  );
  return [...(given.get('springconfiglocation') ? [] : ['.', 'config'].flatMap(inDirectory)), ...located];
}

export function isFile(path: string): boolean {
  return statOf(path)?.isFile() ?? false;
}

function statOf(path: string): ReturnType<typeof statSync> {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export function readFile(path: string, springProfiles: readonly string[]): Source {
  const text = readText(path);
  const documents = /\.properties$/i.test(path)
    ? [[...parseProperties(path, text).values()]]
    : yamlDocuments(path, text);
  const isActive = (entries: GivenSetting[]): boolean =>
    entries
      .filter(({ name }) => ['springprofiles', 'springconfigactivateonprofile'].includes(fold(name)))
      .every(({ value }) => value.split(',').some((profile) => springProfiles.includes(profile.trim())));
  return { isFile: true, entries: documents.filter(isActive).flat() };
}

function yamlDocuments(path: string, text: string): GivenSetting[][] {
  const blank = text.search(NO_BREAK_SPACE);
  if (blank >= 0)
    throw new UserError(`${path}, line ${lineAt(text, blank)}: Replace the no-break space by a plain one`);
  // Loaded only now: most installations have no file, and every thread's memory counts.
  const { parseAllDocuments } = createRequire(import.meta.url)('yaml') as typeof import('yaml');
  return parseAllDocuments(text, { schema: 'failsafe', merge: true }).map((document) => {
    try {
      if (document.errors[0]) throw document.errors[0];
      const content: unknown = document.toJS() || {};
      if (typeof content !== 'object') throw new Error('it has no lines of the form "name: value"');
      return flatten(content, '').map(([name, value]) => ({ name, value, origin: path }));
    } catch (error) {
      // The lines after the first quote the file, which may hold secrets.
      throw new UserError(`${path} is not valid YAML: ${messageOf(error).replace(/:?\n.*/s, '')}`);
    }
  });
}

function flatten(value: unknown, name: string): Pairs {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return [[name, String(value ?? '')]];
  return Object.entries(value).flatMap(([key, child]) => flatten(child, name ? `${name}.${key}` : key));
}
