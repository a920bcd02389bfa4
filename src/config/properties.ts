import { UserError } from '../util/user-error.ts';
import { readBytes } from './files.ts';
import type { PeerSettings } from './settings.ts';
import { decodeProperties } from './text.ts';

const ESCAPES: Readonly<Record<string, string>> = { t: '\t', n: '\n', r: '\r', f: '\f' };
const ENTRY = /^((?:\\.|[^\s=:\\])*)[ \t\f]*[=:]?[ \t\f]*(.*)$/s;

/** Java's properties syntax. Trailing blanks belong to the value. */
export function parseProperties(text: string): Map<string, string> {
  const entries = new Map<string, string>();
  const lines = text.split('\n').map((line) => line.trimStart());
  for (let at = 0; at < lines.length; at++) {
    let line = lines[at] as string;
    if (line === '' || /^[#!]/.test(line)) continue;
    while (/(?<!\\)(\\\\)*\\$/.test(line)) line = line.slice(0, -1) + (lines[++at] ?? '');
    const [, key = '', value = ''] = ENTRY.exec(line) ?? [];
    entries.set(unescaped(key), unescaped(value));
  }
  return entries;
}

function unescaped(text: string): string {
  return text.replaceAll(/\\(?:u([\da-fA-F]{4})|(.))/gs, (_match, code: string | undefined, char: string) =>
    code ? String.fromCharCode(Number.parseInt(code, 16)) : (ESCAPES[char] ?? char),
  );
}

export function readCredentialsFile(path: string, warn: (message: string) => void): NonNullable<PeerSettings['login']> {
  const entries = parseProperties(decodeProperties(path, readBytes(path)));
  const [username, password] = ['username', 'password'].map((key) => {
    const value = entries.get(key);
    if (!value) throw new UserError(`${path} has no line ${key}=...`);
    if (/\s$/.test(value)) warn(`The ${key} in ${path} ends in a blank, which counts as part of it`);
    else if (/^(["']).*\1$/.test(value)) warn(`The ${key} in ${path} is in quotes, which count as part of it`);
    return value;
  }) as [string, string];
  return { username, password };
}
