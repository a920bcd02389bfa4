// Node's parser reads the values. It never fails, and cuts short what it does not expect, so it gets one assignment
// at a time, and only those whose meaning is beyond doubt.
import { accessSync, constants } from 'node:fs';
import { parseEnv } from 'node:util';
import type { GivenSetting, Source } from './given.ts';
import { isFile } from './settings-files.ts';
import { lineAt, readText } from './text.ts';

const PATH = '.env';
/** A line that is no comment. A value in quotes may go on over several. */
const STATEMENT =
  /^[^\S\n]*(?:export[ \t]+|(set[ \t]+|\$env:))?([^\s#=:]+)[ \t]*(=?)([ \t]*(?:"[^"]*"|'[^']*'|`[^`]*`)(?=[ \t]*$|[ \t]+#)|[^\n]*)[^\n]*/gim;
const QUOTED = /^("[^"]*"|'[^']*'|`[^`]*`)$/;

export function readDotEnv(): Source[] {
  try {
    accessSync(PATH, constants.R_OK);
  } catch {
    // One that only root can read is meant for the service manager.
    return [];
  }
  return isFile(PATH) ? [{ isFile: false, entries: parseDotEnv(readText(PATH)) }] : [];
}

function parseDotEnv(text: string): GivenSetting[] {
  const entries = text.matchAll(STATEMENT).map(({ 1: command, 2: name = '', 3: equals, 4: written = '', index }) => {
    const advice = equals && !command ? adviceOn(written) : 'Write NAME=value';
    const fault = advice && `${PATH}, line ${lineAt(text, index)}: ${advice}`;
    const { value = '' } = parseEnv(`value=${written.trim()}`);
    return [name, { name, value, origin: PATH, ...(fault && { fault }) }] as const;
  });
  return [...new Map(entries).values()];
}

/** Undefined if Node reads the value as it was typed. */
function adviceOn(written: string): string | undefined {
  const isQuoted = QUOTED.test(written.trim());
  const value = (isQuoted ? written : written.replace(/[ \t]#.*/s, '')).trim();
  if (isQuoted && !value.startsWith('"')) return undefined;
  // Other readers of such files take these for escapes.
  if (/\\\\|\\$/.test(value) || (isQuoted && value.includes('\\n'))) {
    return 'Put this value in single quotes, with its backslashes and line breaks exactly as they are meant';
  }
  if (isQuoted) return undefined;
  if (/^["'`“”„‘’]/.test(value))
    return 'Put the whole value in one pair of straight quotes, of a kind that is not in it';
  return value.includes('#') ? 'Put a value with a # in single quotes, or a blank before a comment' : undefined;
}
